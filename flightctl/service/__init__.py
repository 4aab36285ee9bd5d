"""The onboard asyncio service: moves data and keeps deadlines."""
