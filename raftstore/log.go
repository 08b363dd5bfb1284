package raftstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
)

// ErrKeyNotFound is the result of [LogStore.Get] and [LogStore.GetUint64] for a
// key that was never set. Raft recognises it by its text, so it is never wrapped.
var ErrKeyNotFound = errors.New("not found")

// A LogStore is a [raft.LogStore] and a [raft.StableStore]. It is safe for
// concurrent use, and each write is durable when it returns.
type LogStore struct {
	tree *bftree.Tree
}

var (
	_ raft.LogStore          = (*LogStore)(nil)
	_ raft.StableStore       = (*LogStore)(nil)
	_ raft.MonotonicLogStore = (*LogStore)(nil)
)

// OpenLog opens the log in the directory dir, or creates it. Nil options give the
// defaults. Durability must be SyncLog: a node that forgets an entry or a vote
// can make the whole cluster lose a write.
func OpenLog(dir string, opts *bftree.Options) (*LogStore, error) {
	options := optionsOrDefault(opts)
	if options.Durability != bftree.SyncLog {
		return nil, errors.New("raftstore: the Durability of a Raft log must be SyncLog")
	}
	tree, err := openTree(dir, options, roleLog)
	if err != nil {
		return nil, err
	}
	return &LogStore{tree}, nil
}

// Close closes the store. Shut Raft down first.
func (s *LogStore) Close() error {
	return s.tree.Close()
}

// IsMonotonic returns false, because the log may have gaps. True would make Raft
// empty the log when it installs a snapshot. A snapshot that arrives late would
// then remove later entries, which the node has already acknowledged.
func (s *LogStore) IsMonotonic() bool {
	return false
}

// FirstIndex returns the lowest index in the log, or 0 if the log is empty.
func (s *LogStore) FirstIndex() (uint64, error) {
	return s.indexAt((*bftree.Iter).First)
}

// LastIndex returns the highest index in the log, or 0 if the log is empty.
func (s *LogStore) LastIndex() (uint64, error) {
	return s.indexAt((*bftree.Iter).Last)
}

// indexFrom returns the lowest index in the log that is not below from, or 0 if there is none.
func (s *LogStore) indexFrom(from uint64) (uint64, error) {
	key := entryKey(from)
	return s.indexAt(func(entries *bftree.Iter) bool { return entries.SeekGE(key[:]) })
}

func (s *LogStore) indexAt(seek func(*bftree.Iter) bool) (index uint64, err error) {
	entries := s.tree.NewIter(keyspaceEntries.all())
	if seek(entries) {
		if key := entries.Key(); len(key) == entryKeySize {
			index = binary.BigEndian.Uint64(key[1:])
		} else {
			err = corrupt("log key %x is not an index", key)
		}
	}
	return index, errors.Join(err, entries.Err(), entries.Close())
}

// GetLog reads the entry at index into entry, or returns [raft.ErrLogNotFound].
// Empty Data and Extensions come back nil, and AppendedAt in UTC.
func (s *LogStore) GetLog(index uint64, entry *raft.Log) error {
	key := entryKey(index)
	value, err := s.tree.Get(key[:])
	switch {
	case err == nil:
		return decodeEntry(index, value, entry)
	case errors.Is(err, bftree.ErrNotFound):
		return raft.ErrLogNotFound // Raft compares it with ==
	}
	return err
}

// StoreLog stores one entry, replacing any with the same index.
func (s *LogStore) StoreLog(entry *raft.Log) error {
	return s.StoreLogs([]*raft.Log{entry})
}

// appendBatchSize is the size at which StoreLogs starts another batch. Raft bounds
// the number of entries in a call but not their size, so refusing a large call
// could stall a follower for good.
const appendBatchSize = 64 << 20

// appendBuffers are reused, since growing a batch costs more than filling it.
type appendBuffers struct {
	batch bftree.Batch
	value []byte
}

var appendPool = sync.Pool{New: func() any { return new(appendBuffers) }}

// StoreLogs stores the entries, replacing any with the same indexes. Up to 64 MiB
// are one atomic write; of a larger call, a crash may keep only the first entries.
// An entry's Data and Extensions may have 64 MiB less 64 bytes together.
func (s *LogStore) StoreLogs(entries []*raft.Log) error {
	for _, entry := range entries {
		if err := checkEntry(entry); err != nil {
			return err
		}
	}
	buffers := appendPool.Get().(*appendBuffers)
	defer appendPool.Put(buffers)
	for len(entries) > 0 {
		buffers.batch.Reset()
		for size := 0; len(entries) > 0 && size <= appendBatchSize; entries = entries[1:] {
			key := entryKey(entries[0].Index)
			buffers.value = appendEntry(buffers.value[:0], entries[0])
			buffers.batch.Put(key[:], buffers.value)
			size += len(key) + len(buffers.value)
		}
		if err := s.tree.Apply(&buffers.batch); err != nil {
			return err
		}
	}
	return nil
}

// DeleteRange removes the entries from first to last, both included, atomically.
func (s *LogStore) DeleteRange(first, last uint64) error {
	start, end := entryKey(first), entryKey(last)
	// The key just after last's; last+1 could overflow.
	return s.tree.DeleteRange(bftree.Range{Start: start[:], End: append(end[:], 0)})
}

// Set stores a value outside the log.
func (s *LogStore) Set(key, value []byte) error {
	if err := checkKey(key); err != nil {
		return err
	}
	return s.tree.Put(keyspaceStable.key(key), value)
}

// Get returns the value that was set for key, or [ErrKeyNotFound].
func (s *LogStore) Get(key []byte) ([]byte, error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	value, err := s.tree.Get(keyspaceStable.key(key))
	if errors.Is(err, bftree.ErrNotFound) {
		return nil, ErrKeyNotFound
	}
	return value, err
}

// SetUint64 is Set with a number, stored as eight big-endian bytes.
func (s *LogStore) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 returns the number that was set for key, or 0 and [ErrKeyNotFound].
func (s *LogStore) GetUint64(key []byte) (uint64, error) {
	value, err := s.Get(key)
	if err != nil {
		return 0, err
	}
	if len(value) != 8 {
		return 0, fmt.Errorf("raftstore: the value of %q has %d bytes, not the 8 of a number", key, len(value))
	}
	return binary.BigEndian.Uint64(value), nil
}
