"""Single-arm trials whose rule counts responses, such as Simon's two-stage design. Everything here is exact."""
