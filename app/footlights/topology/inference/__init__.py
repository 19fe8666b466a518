"""Works out who is heard: from shape in `plan`, and from data flow in `custom_agents` and `loops`."""
