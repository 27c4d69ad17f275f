from prometheus_client.parser import text_string_to_metric_families


def samples(page):
    """A metrics page as {"name{label values}": value}, without the project's prefix."""
    text = page.decode() if isinstance(page, bytes) else page
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            values = [value for _, value in sorted(sample.labels.items())]
            labels = "{" + ",".join(values) + "}" if values else ""
            found[sample.name.removeprefix("stream_agg_") + labels] = sample.value
    return found
