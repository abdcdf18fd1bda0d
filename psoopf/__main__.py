from psoopf.cli import main

main()
