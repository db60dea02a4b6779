"""The closing section of a report: what the design claims."""

from __future__ import annotations

from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design
from rampc_ros.report.page import Page


def add_certificate(page: Page, design: Design) -> None:
    certificate = design.certificate
    page.heading(f"Certificate: {certificate.level}")
    page.paragraphs(*certificate.theorems)
    if certificate.sampled:
        page.paragraphs(f"Sampled, not proved: {', '.join(certificate.sampled)}.")
    rows = [["Condition", "Statement", "Holds", "Margin"]]
    for condition in certificate.conditions:
        margin = "" if condition.margin is None else f"{condition.margin:.3g}"
        rows.append([condition.name, condition.statement, _holds(certificate, condition), margin])
    if certificate.conditions:
        page.table(rows)
    page.paragraphs(" ".join(design.explanation))


def _holds(certificate: Certificate, condition: Condition) -> str:
    """Any condition may be computed from a sampled constant, so none is then proved."""
    if not condition.holds:
        return "NO"
    if condition.name in certificate.sampled:
        return "sampled, not proved"
    return "if the samples are right" if certificate.sampled else "yes"
