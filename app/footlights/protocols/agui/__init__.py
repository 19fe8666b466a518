"""AG-UI, which CopilotKit speaks."""
