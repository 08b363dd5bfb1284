package bftree

import "github.com/gobftree/go-bftree/internal/base/fault"

// Test for these errors with [errors.Is]: most come wrapped with their details.
// Errors of the operating system, such as a full disk, are wrapped likewise.
var (
	// ErrNotFound means that the key is absent.
	ErrNotFound = fault.ErrNotFound
	// ErrClosed means that the Tree, Snapshot or Iter has been closed, or that the Tx
	// has ended.
	ErrClosed = fault.ErrClosed
	// ErrLocked means that the store is open, in this process or another.
	ErrLocked = fault.ErrLocked
	// ErrReadOnly is the result of a write to a store opened with ReadOnly, in a View,
	// or through a Snapshot.
	ErrReadOnly = fault.ErrReadOnly
	// ErrCorrupt means that stored bytes are damaged or missing. The message
	// names the file and the offset, and the keys that the damage affects.
	ErrCorrupt = fault.ErrCorrupt
	// ErrVersion means that the store needs a later release of this library.
	ErrVersion = fault.ErrVersion
	// ErrEmptyKey is the result of a key, or a bucket's name, with no bytes.
	ErrEmptyKey = fault.ErrEmptyKey
	// ErrTooLarge means that a key, value, bucket's name, batch or transaction is
	// past its limit. Nothing was changed.
	ErrTooLarge = fault.ErrTooLarge
	// ErrConflict means that a transaction wrote nothing, because something that it had
	// read was written after it began. It may succeed if it is run again.
	ErrConflict = fault.ErrConflict
	// ErrEncryptionKey means that the key is missing or wrong, or was given for a store that is
	// not encrypted.
	ErrEncryptionKey = fault.ErrEncryptionKey
)
