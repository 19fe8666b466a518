# The demo, on its scripted model and SQLite. It asks for no credentials, so only this machine may reach it.
services:
  footlights:
    build: .
    command: ["demo", "--insecure"]
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data
    restart: unless-stopped

volumes:
  data:
