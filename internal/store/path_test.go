package store

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record"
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
	succeed(t, s.Close())
	wantKey(t, "db", "restored")
	wantKey(t, "moved", "moved")
}

// Two copies of a store share its id, and go on to use the same slots.
func TestThePagesOfADivergedCopyAreCorrupt(t *testing.T) {
	ours, theirs := t.TempDir(), t.TempDir()
	succeed(t, openAndPut(t, ours, "shared").Close())
	succeed(t, os.CopyFS(theirs, os.DirFS(ours)))
	succeed(t, openAndPut(t, ours, "a").Close())
	succeed(t, openAndPut(t, theirs, "b").Close())
	mixed, err := os.ReadFile(filepath.Join(theirs, fileName))
	succeed(t, err)
	header, err := os.ReadFile(filepath.Join(ours, fileName))
	succeed(t, err)
	copy(mixed, header[:disk.HeaderSlots*space.SlotSize])
	succeed(t, os.WriteFile(filepath.Join(ours, fileName), mixed, 0o600))
	s, err := Open(ours, loggedConfig())
	if err == nil {
		succeed(t, s.Close())
	}
	if !errors.Is(err, fault.ErrCorrupt) {
		t.Fatalf("Open: got %v, want ErrCorrupt", err)
	}
}

func TestWritesAreRefusedOnlyWhileTheStoreIsAway(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not move a directory whose files are open")
	}
	t.Chdir(t.TempDir())
	s := openAndPut(t, "db", "before")
	put := record.Op{Kind: record.Put, Key: []byte("after")}
	succeed(t, os.Rename("db", "away"))
	for _, err := range []error{s.Checkpoint(), s.transactions.Autocommit().Write(put)} {
		if !errors.Is(err, errMoved) {
			t.Errorf("got %v, want %v", err, errMoved)
		}
	}
	succeed(t, os.Rename("away", "db"))
	succeed(t, errors.Join(s.Checkpoint(), s.transactions.Autocommit().Write(put), s.Close()))
	wantKey(t, "db", "after")
}

// A store that was moved away may still have it open.
func TestAnOldScratchFileIsNotReused(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not move a store that is open")
	}
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	succeed(t, openAndPut(t, dir, "key").Close())
	succeed(t, os.WriteFile(link, []byte("in use"), 0o600))
	succeed(t, os.Link(link, filepath.Join(dir, fileName+scratchSuffix)))
	wantKey(t, dir, "key")
	if data, err := os.ReadFile(link); string(data) != "in use" {
		t.Errorf("it now holds %q: %v", data, err)
	}
}
