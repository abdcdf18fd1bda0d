from psoopf.report import markup

TABLE = markup.Table("summary", "50% $_a", ["Name", "Cost"], [["<b>|[x]\\\n", "1.5"], ["a&b", "22.0"]])


def test_markdown_keeps_its_columns_whatever_a_name_holds():
    assert markup.to_markdown(TABLE).splitlines() == [
        r"**50% \$\_a**",
        "",
        "| Name                | Cost |",
        "| ------------------- | ---: |",
        r"| &lt;b&gt;\|\[x\]\\  |  1.5 |",
        "| a&amp;b             | 22.0 |",
    ]


def test_latex_escapes_every_special_character():
    text = markup.to_latex(TABLE)
    assert r"\caption{50\% \$\_a}" in text
    assert r"\textless{}b\textgreater{}\textbar{}{[}x{]}\textbackslash{}  & 1.5 \\" in text
    assert r"a\&b & 22.0 \\" in text


def test_plain_text_drops_what_would_steer_a_terminal():
    table = markup.Table("summary", "a\x1b[2Jb", ["Name", "Cost"], [["x", "1"]])
    assert markup.to_text(table) == "a [2Jb\n  Name  Cost\n  x        1\n"
