"""Works out what a request means, given the conversation so far: a new task, an answer or a retry."""
