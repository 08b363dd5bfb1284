package raftstore

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
)

// ImportLog copies the entries, term and vote of a stopped node into a new log in
// dir. To leave raft-boltdb, pass the BoltStore as both logs and stable; it is
// only read. A StableStore cannot list its keys, so name as extraKeys any that
// the application has set itself.
//
// [OpenLog] refuses an import that did not finish, and another ImportLog starts it
// afresh. If dir already holds a log, the error matches [fs.ErrExist].
func ImportLog(dir string, logs raft.LogStore, stable raft.StableStore, extraKeys ...[]byte) error {
	return ImportLogWithOptions(dir, nil, logs, stable, extraKeys...)
}

// ImportLogWithOptions is [ImportLog] into a log that has options, such as an
// EncryptionKey. It ignores their Durability.
func ImportLogWithOptions(dir string, opts *bftree.Options, logs raft.LogStore, stable raft.StableStore, extraKeys ...[]byte) (err error) {
	options := optionsOrDefault(opts)
	// An interrupted import starts again, so only Close needs to sync.
	options.Durability = bftree.NoLog
	tree, err := openTree(dir, options, roleImport)
	if taken, ok := errors.AsType[*roleError](err); ok && taken.found == roleLog {
		return fmt.Errorf("raftstore: %s holds %s: %w", dir, roleLog, fs.ErrExist)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tree.Close()) }()

	if err := errors.Join(tree.DeleteRange(keyspaceStable.all()), tree.DeleteRange(keyspaceEntries.all())); err != nil {
		return err
	}
	target := &LogStore{tree}
	if err := target.importEntries(logs); err != nil {
		return err
	}
	if err := target.importStable(stable, extraKeys); err != nil {
		return err
	}
	return tree.Put(roleKey, roleLog.encode())
}

func (s *LogStore) importEntries(source raft.LogStore) error {
	first, firstErr := source.FirstIndex()
	last, lastErr := source.LastIndex()
	if err := errors.Join(firstErr, lastErr); err != nil {
		return fmt.Errorf("raftstore: import the bounds of the log: %w", err)
	}
	for index := max(first, 1); index != 0 && index <= last; index++ {
		var entry raft.Log
		err := source.GetLog(index, &entry)
		switch {
		case err == nil:
			err = s.StoreLog(&entry)
		case errors.Is(err, raft.ErrLogNotFound): // installing a snapshot leaves a gap
			index, err = endOfGap(source, index)
		}
		if err != nil {
			return fmt.Errorf("raftstore: import log entry %d: %w", index, err)
		}
	}
	return nil
}

// endOfGap returns the last index that source is known to lack, given that it lacks index.
// Only a LogStore can say where a gap ends. Another store must be asked for each index.
func endOfGap(source raft.LogStore, index uint64) (uint64, error) {
	store, ok := source.(*LogStore)
	if !ok {
		return index, nil
	}
	next, err := store.indexFrom(index)
	if err != nil || next <= index {
		return index, err
	}
	return next - 1, nil
}

// importStable copies extraKeys and Raft's own three keys, whose names Raft does not
// export. Numbers go through GetUint64, since stores differ in how they encode them.
func (s *LogStore) importStable(source raft.StableStore, extraKeys [][]byte) error {
	for _, key := range [][]byte{[]byte("CurrentTerm"), []byte("LastVoteTerm")} {
		if err := importKey(key, source.GetUint64, s.SetUint64); err != nil {
			return err
		}
	}
	for _, key := range append([][]byte{[]byte("LastVoteCand")}, extraKeys...) {
		if err := importKey(key, source.Get, s.Set); err != nil {
			return err
		}
	}
	return nil
}

func importKey[V uint64 | []byte](key []byte, get func([]byte) (V, error), set func([]byte, V) error) error {
	value, err := get(key)
	if err == nil {
		err = set(key, value)
	}
	if err != nil && err.Error() != ErrKeyNotFound.Error() {
		return fmt.Errorf("raftstore: import key %q: %w", key, err)
	}
	return nil
}
