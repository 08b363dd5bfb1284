package maintain

import (
	"bytes"
	"errors"
	"fmt"
	"iter"

	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// Bulk builds a tree beside the live one, from ascending keys. Nothing refers to its
// pages until Install, so a load that fails or crashes leaves no trace.
type Bulk struct {
	engine  *engine.Engine
	packed  *pack.Tree
	buffers compress.Buffers
	intent  *commit.Intent // on all keys, from Install on
}

var errNotEmpty = errors.New("bftree: BulkLoad needs an empty tree")

// NewBulk starts a load, which must end in Close.
func NewBulk(e *engine.Engine) (*Bulk, error) {
	t := e.Tree
	b := &Bulk{engine: e, packed: pack.NewTree(t.Pages, t.Fanout, t.Cuts().Epoch())}
	return b, b.checkEmpty()
}

func (b *Bulk) checkEmpty() error {
	it := b.engine.Live().NewIter(keyspace.Users, engine.KeysOnly)
	defer it.Close()
	if it.Next() {
		return errNotEmpty
	}
	return errors.Join(it.Err(), b.engine.Tree.Guard.Err())
}

// Add adds a record, and copies it.
func (b *Bulk) Add(key, value []byte) error {
	if last := b.packed.LastKey(); bytes.Compare(key, last) <= 0 {
		return fmt.Errorf("bftree: BulkLoad needs ascending keys, but %q follows %q",
			string(keyspace.Own.Decode(key)), keyspace.Own.Decode(last))
	}
	v := tagged.Plain(value)
	if codec := b.engine.Codec; codec.Worthwhile(value) && keyspace.Users.Contains(key) {
		if packed, ok := codec.Compress(value, &b.buffers); ok {
			v = packed
		}
	}
	if !b.packed.MayWrite(key, &v) {
		return b.packed.Add(key, &v)
	}
	return b.write(func() error { return b.packed.Add(key, &v) })
}

// write does work that writes to the file, and stops the store if that fails.
func (b *Bulk) write(work func() error) error {
	guard := b.engine.Tree.Guard
	if err := guard.Enter(); err != nil {
		return err
	}
	defer guard.Leave()
	if err := guard.Err(); err != nil {
		return err
	}
	if err := work(); err != nil {
		return guard.Fail(err)
	}
	return nil
}

// Install makes the loaded tree the live one, which must still be empty, and reports
// whether that changed anything. The load is not in the log, so no logged write may
// follow it before a checkpoint has it. Therefore all writes wait from now until Close.
//
// The store's own records go with the old tree, but for those of kept.
func (b *Bulk) Install(kept iter.Seq2[[]byte, []byte]) (installed bool, err error) {
	e := b.engine
	if b.packed.LastKey() == nil {
		return false, nil
	}
	for key, value := range kept {
		if err := b.Add(key, value); err != nil {
			return false, err
		}
	}
	var root disk.NodeRef
	if err := b.write(func() (err error) { root, err = b.packed.Finish(); return err }); err != nil {
		return false, err
	}
	if err := e.Tree.Guard.Enter(); err != nil {
		return false, err
	}
	intent := new(commit.Intent)
	intent.Writes.Add(record.Op{Kind: record.DeleteRange})
	if err := e.Commits.Acquire(intent); err != nil {
		e.Tree.Guard.Leave()
		return false, err
	}
	b.intent = intent
	if err := b.checkEmpty(); err != nil {
		return false, err
	}
	// That leaves few empty leaves to replace.
	if err := e.Install(record.Op{Kind: record.DeleteRange, Value: keyspace.Users.High}, false); err != nil {
		return false, err
	}
	if err := e.Tree.ReplaceAll(root, &b.packed.Slots); err != nil {
		return false, err
	}
	b.packed.Slots = space.Usage{}
	return true, nil
}

// CheckpointView is NewCheckpointView between Install and Close.
func (b *Bulk) CheckpointView() (*CheckpointView, error) { return takeCheckpoint(b.engine) }

// Close lets writes go on, and frees whatever Install has not taken.
func (b *Bulk) Close() {
	b.packed.Cancel()
	if b.intent != nil {
		b.engine.Commits.Release(b.intent)
		b.engine.Tree.Guard.Leave()
	}
}
