package format1

import (
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
)

// escapeKeys makes room for buckets in a tree that stores all keys as they are: it moves
// the keys that start with the reserved prefix to their stored keys. It logs nothing,
// and nobody else uses the engine meanwhile.
func escapeKeys(e *engine.Engine) error {
	var before engine.Reader
	e.OpenReader(&before)
	defer before.Close()
	it := before.NewIter(keyspace.Reserved, engine.Passing)
	defer it.Close()
	if !it.Next() {
		return it.Err()
	}
	if err := e.Install(record.Op{Kind: record.DeleteRange, Key: keyspace.Reserved.Low}); err != nil {
		return err
	}
	var key []byte
	for more := true; more; more = it.Next() {
		key = keyspace.Own.Encode(key, it.Key())
		value := it.Value()
		if err := it.Err(); err != nil {
			return err
		}
		if err := e.Install(record.Op{Kind: record.Put, Key: key, Value: value}); err != nil {
			return err
		}
	}
	return it.Err()
}
