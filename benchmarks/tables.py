"""Print the search-quality table and the speed table."""

import common
import quality
import speed

if __name__ == "__main__":
    common.print_table(quality.HEADER, quality.rows(quality.setups(0), workers=2))
    common.print_table(speed.HEADER, speed.rows())
