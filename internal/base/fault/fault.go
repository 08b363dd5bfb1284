// Package fault holds the error values that several layers return. Package
// bftree publishes and documents them.
package fault

import (
	"errors"
	"fmt"
)

// The sentinels behind the errors of the same names in package bftree.
var (
	ErrNotFound      = errors.New("bftree: key not found")
	ErrClosed        = errors.New("bftree: closed")
	ErrLocked        = errors.New("bftree: store is open elsewhere")
	ErrReadOnly      = errors.New("bftree: store is read-only")
	ErrCorrupt       = errors.New("bftree: store is damaged")
	ErrVersion       = errors.New("bftree: store has a newer format")
	ErrEmptyKey      = errors.New("bftree: key is empty, the minimum is 1 byte")
	ErrTooLarge      = errors.New("bftree: too large")
	ErrEncryptionKey = errors.New("bftree: wrong encryption key")
	ErrConflict      = errors.New("bftree: transaction conflicts with another write")
)

// Corrupt reports damage at a byte offset of a file. The result matches
// ErrCorrupt.
func Corrupt(file string, offset int64, cause string) error {
	return fmt.Errorf("%w: %s at offset %d: %s", ErrCorrupt, file, offset, cause)
}
