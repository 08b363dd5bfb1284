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
	err = f.awaitLock(tryLockFile, "another process has locked "+f.file.Name())
	if err != nil {
		f.unregister()
	}
	return err
}

// awaitLock repeats tryLock for up to lockPatience. Then it returns ErrLocked with the given cause.
func (f *osFile) awaitLock(tryLock func(*os.File) (locked bool, err error), cause string) error {
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockInterval) {
		switch locked, err := tryLock(f.file); {
		case err != nil:
			return &fs.PathError{Op: "lock", Path: f.file.Name(), Err: err}
		case locked:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("%w: %s", fault.ErrLocked, cause)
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
	if slices.ContainsFunc(processLocks.list, func(other *osFile) bool { return os.SameFile(identity, other.locked) }) {
		return false
	}
	f.locked, processLocks.list = identity, append(processLocks.list, f)
	return true
}

func (f *osFile) unregister() {
	processLocks.Lock()
	defer processLocks.Unlock()
	f.locked, processLocks.list = nil, slices.DeleteFunc(processLocks.list, func(other *osFile) bool { return other == f })
}

// A pin is a shared lock on one byte, far past the end of any file. The byte before the first pin
// is never locked by a store.
const (
	firstPinByte = 1 << 61
	pinBytes     = 1 << 32
)

func (f *osFile) Pin(id PinID) error {
	tryPin := func(file *os.File) (bool, error) { return tryShareByte(file, firstPinByte+int64(id)) }
	return f.awaitLock(tryPin, f.file.Name()+" has a writer, and this system cannot share it")
}

func (f *osFile) Pins() ([]PinID, error) {
	pins, err := f.appendPins(nil, firstPinByte, pinBytes)
	if err != nil {
		return nil, &fs.PathError{Op: "list the readers of", Path: f.file.Name(), Err: err}
	}
	return pins, nil
}

// appendPins bisects a range of bytes, since no system lists the locks on a file.
func (f *osFile) appendPins(pins []PinID, start, length int64) (_ []PinID, err error) {
	if shared, err := isShared(f.file, start, length); err != nil || !shared {
		return pins, err
	}
	if length == 1 {
		if foreign, err := isShared(f.file, firstPinByte-1, 1); err != nil || foreign {
			return nil, errors.Join(err, errors.New("another program's lock on the whole file hides them"))
		}
		return append(pins, PinID(start-firstPinByte)), nil
	}
	pins, err = f.appendPins(pins, start, length/2)
	if err != nil {
		return nil, err
	}
	return f.appendPins(pins, start+length/2, length/2)
}
