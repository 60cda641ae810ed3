"""The lessons. They install as `queuesplit.lessons`, from where `queuesplit course` copies them."""
