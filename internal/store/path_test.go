package store

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func TestAStoreStaysPutWhenTheWorkingDirectoryChanges(t *testing.T) {
	first, second := t.TempDir(), t.TempDir()
	t.Chdir(second)
	succeed(t, openAndPut(t, "db", "second").Close())
	t.Chdir(first)
	s := openAndPut(t, "db", "first")
	t.Chdir(second)
	succeed(t, s.Close())
	wantKey(t, filepath.Join(first, "db"), "first")
	wantKey(t, filepath.Join(second, "db"), "second")
}

func TestTheParentOfALinkedWorkingDirectoryIsTheRealOne(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows resolves .. by name")
	}
	parent, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	succeed(t, os.Mkdir(filepath.Join(parent, "child"), 0o700))
	succeed(t, os.Symlink(filepath.Join(parent, "child"), link))
	t.Chdir(link)
	succeed(t, openAndPut(t, "../db", "key").Close())
	wantKey(t, filepath.Join(parent, "db"), "key")
}

// Somebody restores a backup, and only then stops the program.
func TestAStoreThatIsMovedAwayHarmsNeitherItselfNorItsSuccessor(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not move a directory whose files are open")
	}
	t.Chdir(t.TempDir())
	succeed(t, openAndPut(t, "restored", "restored").Close())
	s := openAndPut(t, "db", "moved")
	succeed(t, os.Rename("db", "moved"))
	succeed(t, os.Rename("restored", "db"))
	if err := s.Close(); err == nil {
		t.Error("Close wrote a checkpoint into another store")
	}
	wantKey(t, "db", "restored")
	wantKey(t, "moved", "moved")
}
