package bftree

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/txn"
)

// Tree is an open store, from [Open] or [OpenFile]. Each of its reads and writes is a transaction
// of its own. It is safe for concurrent use.
type Tree struct {
	scope        scope
	transactions *txn.Manager
	store        *store.Store
}

// Open opens the store in dir, and recovers it if it crashed. If dir is missing or
// empty, Open makes a store there, for its owner alone; a directory that holds
// other files and no store gives an error that matches [io/fs.ErrExist]. With
// ReadOnly, a missing store gives one that matches [io/fs.ErrNotExist]. A store
// that is open already, even read-only, gives [ErrLocked], unless one of the two is Shared.
//
// The path is resolved once, with its symbolic links. Files that the store adds
// later get the owner, group and mode of its file bftree.db, as far as the
// process may give them.
//
// A store of format 1, from the first release, is migrated unless it is opened ReadOnly.
// That takes room for a packed copy of it, and the first release cannot open the result.
func Open(dir string, opts *Options) (*Tree, error) {
	return open(store.Open, dir, opts, "bftree: Open needs a directory, or the option InMemory")
}

// OpenFile is [Open] for a store that is one file. If the file is missing or empty, OpenFile
// makes a store there. Any other file that is no store gives [ErrCorrupt], and is left as it is.
//
// While the store is open, its log and a scratch file lie beside it, under names that start
// with its own. Close removes them, and the file can then be copied or renamed. After a crash,
// it needs its log until it has been opened again.
func OpenFile(path string, opts *Options) (*Tree, error) {
	return open(store.OpenFile, path, opts, "bftree: OpenFile needs a path, or the option InMemory")
}

func open(openStore func(string, store.Config) (*store.Store, error), path string, opts *Options, noPath string) (*Tree, error) {
	config, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if path == "" && !config.InMemory {
		return nil, errors.New(noPath)
	}
	s, err := openStore(path, config)
	if err != nil {
		return nil, err
	}
	values, transactions := s.Layers()
	return &Tree{scope{tx: transactions.Autocommit(), values: values}, transactions, s}, nil
}

// Close waits for the calls in progress, makes every write durable, and releases
// the store. It does not wait for open transactions, which can then not commit. Later
// calls on the Tree and on all that came from it give [ErrClosed], though an Iter may
// first finish the leaf that it has copied.
//
// Under [NoLog], Close drops no write merely because a read failed. It returns that error
// but keeps the writes and the lock, and may be called again.
func (t *Tree) Close() error { return t.store.Close() }

// Sync makes everything written so far durable. Under [NoLog] it is a Checkpoint.
func (t *Tree) Sync() error { return t.store.Sync() }

// Checkpoint makes the tree as it is now the start of recovery, which empties the
// log and frees replaced space. Writers go on meanwhile. Checkpoints also start by
// themselves: see [Tuning]. One that fails is tried again in the background, unless
// a write or a sync failed.
func (t *Tree) Checkpoint() error {
	if err := t.scope.tx.Writable(); err != nil {
		return err
	}
	return t.store.Checkpoint()
}

// Compact packs the leaves and shrinks the file, while other calls go on. Space
// is reused without it; it is for giving space back after a mass delete. The file may
// grow while it runs, but ends no larger. Space that a Snapshot pins stays. If ctx
// ends, so does Compact, and the work done so far is kept. It first removes the keys
// that have expired.
func (t *Tree) Compact(ctx context.Context) error {
	if err := t.scope.tx.Writable(); err != nil {
		return err
	}
	return t.store.Compact(ctx)
}

// Backup copies the tree as it is now into a new, packed store in dir, while other
// calls go on, and verifies the checksum of all that it reads. The directory must
// be missing, empty, or an unfinished backup, or the error matches [io/fs.ErrExist].
// Opening a backup that was begun but not finished gives [ErrCorrupt].
//
// The copy gets the store's owner, group and mode. If dir exists and belongs to
// another user than root, the copy is private to that user instead.
func (t *Tree) Backup(ctx context.Context, dir string) error {
	if dir == "" {
		return errors.New("bftree: Backup needs a directory")
	}
	return t.store.Backup(ctx, dir)
}

// Check reads the whole store while other calls go on. It verifies both headers, the log, checksums, the
// order of keys, the fences of leaves, the cache, and that every slot is either
// used once or free. It returns its findings joined; each matches [ErrCorrupt].
func (t *Tree) Check(ctx context.Context) error { return t.store.Check(ctx) }
