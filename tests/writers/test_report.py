import re


def test_the_report_stands_alone_and_opens_with_the_verdict(released):
    page = (released / "report.html").read_text()
    assert page.index("SL: PASSED") < page.index("<img")
    assert len(re.findall(r'src="data:image/svg', page)) == page.count("src=") == 7
    assert "href=" not in page and "<script" not in page
