"""Real git repositories for tests."""

import subprocess


class Repository:
    def __init__(self, folder, *init):
        self.folder = folder
        self.url = str(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.git("init", "--initial-branch=main", *init)

    def git(self, *arguments):
        author = ["-c", "user.name=Author", "-c", "user.email=author@example.org", "-c", "commit.gpgSign=false"]
        done = subprocess.run(["git", *author, *map(str, arguments)], cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def commit(self, message):
        """Commit every change, and return the hash."""
        self.git("add", "--all")
        self.git("commit", "--allow-empty", "--message", message)
        return self.git("rev-parse", "HEAD")
