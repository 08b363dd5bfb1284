package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/gobftree/go-bftree/internal/fault"
)

// The lock of a process that has died can outlive it for a moment, while the
// kernel winds up its I/O. A restart must not fail over that.
const (
	lockPatience = 250 * time.Millisecond
	lockInterval = 10 * time.Millisecond
)

// processLocks lists the locks that this process holds or is taking. Their
// holders are known to be alive, so a second Lock need not wait.
var processLocks struct {
	sync.Mutex
	list []*osLock
}

type osLock struct {
	file     *os.File
	identity fs.FileInfo
}

func (osFS) Lock(path string) (io.Closer, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	lock := &osLock{file: file}
	if err := lock.acquire(); err != nil {
		lock.unregister()
		return nil, errors.Join(err, file.Close())
	}
	return lock, nil
}

func (l *osLock) acquire() (err error) {
	if l.identity, err = l.file.Stat(); err != nil {
		return err
	}
	if !l.register() {
		return fmt.Errorf("%w: this process has locked %s", fault.ErrLocked, l.file.Name())
	}
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockInterval) {
		switch locked, err := tryLockFile(l.file); {
		case err != nil:
			return &fs.PathError{Op: "lock", Path: l.file.Name(), Err: err}
		case locked:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("%w: another process has locked %s", fault.ErrLocked, l.file.Name())
		}
	}
}

// Close unlocks before it closes, because a child between fork and exec shares
// the descriptor and would keep the lock alive.
func (l *osLock) Close() error {
	defer l.unregister()
	return errors.Join(unlockFile(l.file), l.file.Close())
}

func (l *osLock) register() bool {
	processLocks.Lock()
	defer processLocks.Unlock()
	for _, other := range processLocks.list {
		if os.SameFile(l.identity, other.identity) {
			return false
		}
	}
	processLocks.list = append(processLocks.list, l)
	return true
}

func (l *osLock) unregister() {
	processLocks.Lock()
	defer processLocks.Unlock()
	processLocks.list = slices.DeleteFunc(processLocks.list, func(other *osLock) bool { return other == l })
}
