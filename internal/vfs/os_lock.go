package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
)

// The lock of a process that has died can outlive it for a moment, while the
// kernel winds up its I/O. A restart must not fail over that.
const (
	lockPatience = 250 * time.Millisecond
	lockInterval = 10 * time.Millisecond
)

// processLocks lists the files that this process has locked or is locking. Their
// holders are known to be alive, so a second Lock need not wait.
var processLocks struct {
	lock.Mutex[lock.Innermost]
	list []*osFile
}

func (f *osFile) Lock() error {
	identity, err := f.file.Stat()
	if err != nil {
		return err
	}
	if !f.register(identity) {
		return fmt.Errorf("%w: this process has locked %s", fault.ErrLocked, f.file.Name())
	}
	err = f.awaitLock()
	if err != nil {
		f.unregister()
	}
	return err
}

func (f *osFile) awaitLock() error {
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockInterval) {
		switch locked, err := tryLockFile(f.file); {
		case err != nil:
			return &fs.PathError{Op: "lock", Path: f.file.Name(), Err: err}
		case locked:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("%w: another process has locked %s", fault.ErrLocked, f.file.Name())
		}
	}
}

// unlockAndClose does not leave the unlocking to the close, because a child between
// fork and exec shares the descriptor and would keep the lock alive.
func (f *osFile) unlockAndClose() error {
	defer f.unregister()
	return errors.Join(unlockFile(f.file), portableError(f.file.Close()))
}

func (f *osFile) register(identity fs.FileInfo) bool {
	processLocks.Lock()
	defer processLocks.Unlock()
	for _, other := range processLocks.list {
		if os.SameFile(identity, other.locked) {
			return false
		}
	}
	f.locked, processLocks.list = identity, append(processLocks.list, f)
	return true
}

func (f *osFile) unregister() {
	processLocks.Lock()
	defer processLocks.Unlock()
	f.locked, processLocks.list = nil, slices.DeleteFunc(processLocks.list, func(other *osFile) bool { return other == f })
}
