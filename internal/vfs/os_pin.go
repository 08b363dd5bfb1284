package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
)

// A pin is a shared lock on one byte, far past the end of any file. The byte before the first pin
// is never locked by a store.
const (
	firstPinByte = 1 << 61
	pinBytes     = 1 << 32
)

func (f *osFile) Pin(id PinID) error {
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockInterval) {
		switch locked, err := tryShareByte(f.file, firstPinByte+int64(id)); {
		case err != nil:
			return &fs.PathError{Op: "lock", Path: f.file.Name(), Err: err}
		case locked:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("%w: %s has a writer, and this system cannot share it", fault.ErrLocked, f.file.Name())
		}
	}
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
