package store

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// Bulk builds a tree beside the live one, from ascending keys. Nothing refers to its
// pages until the end, so a load that fails or crashes leaves no trace.
type Bulk struct {
	store   *Store
	tree    *pack.Tree
	buffers compress.Buffers
}

var errNotEmpty = errors.New("bftree: BulkLoad needs an empty tree")

// BulkLoad fills an empty tree with what fill adds, durably and all or nothing.
func (s *Store) BulkLoad(fill func(*Bulk) error) (err error) {
	if err := s.checkEmpty(); err != nil {
		return err
	}
	b := &Bulk{store: s, tree: pack.NewTree(s.pages, s.config.Fanout(), s.engine.Epoch())}
	defer func() {
		b.tree.Cancel()
		if err != nil {
			_ = s.trimIfOpen() // If the space stays, the next Open gives it back.
		}
	}()
	if err := fill(b); err != nil || b.tree.LastKey() == nil {
		return err
	}
	return s.install(b)
}

func (s *Store) checkEmpty() error {
	it := s.engine.Live().NewIter(keyspace.Users, engine.KeysOnly)
	defer it.Close()
	if it.Next() {
		return errNotEmpty
	}
	return errors.Join(it.Err(), s.guard.Err())
}

// Add adds a record, and copies it.
func (b *Bulk) Add(key, value []byte) error {
	if last := b.tree.LastKey(); bytes.Compare(key, last) <= 0 {
		return fmt.Errorf("bftree: BulkLoad needs ascending keys, but %q follows %q",
			string(keyspace.Own.Decode(key)), keyspace.Own.Decode(last))
	}
	s, v := b.store, tagged.Plain(value)
	if s.codec.Worthwhile(value) && keyspace.Users.Contains(key) {
		if packed, ok := s.codec.Compress(value, &b.buffers); ok {
			v = packed
		}
	}
	if !b.tree.MayWrite(key, &v) {
		return b.tree.Add(key, &v)
	}
	return s.guard.Write(func() error { return b.tree.Add(key, &v) })
}

// install makes the loaded tree the live one, which must still be empty. The load is not in the log,
// so no logged write may follow it before a checkpoint has it. Therefore all writes wait meanwhile.
func (s *Store) install(b *Bulk) error {
	resumeTraining := s.codec.Pause()
	defer resumeTraining()
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	for key, value := range s.values.DictionaryRecords { // The store's other records go with the old tree.
		if err := b.Add(key, value); err != nil {
			return err
		}
	}
	var root disk.NodeRef
	finish := func() (err error) {
		root, err = b.tree.Finish()
		return err
	}
	if err := s.guard.Write(finish); err != nil {
		return err
	}

	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	resumeWrites, err := s.transactions.HoldWrites()
	if err != nil {
		return err
	}
	defer resumeWrites()
	if err := s.checkEmpty(); err != nil {
		return err
	}
	if err := s.engine.ReplaceAll(root, &b.tree.Slots); err != nil {
		return err
	}
	b.tree.Slots = space.Usage{} // They are the live tree's now.
	if !s.durable() {
		return nil
	}
	s.checkpoint.pendingLoad.Store(true)
	return s.checkpointLocked(afterLoad)
}
