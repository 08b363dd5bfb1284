package maintain

import (
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/wal"
)

// ReadLogs calls use with each record of the logs from first on: its size in the log, and its
// writes. Sealed is nil unless the store is encrypted.
func ReadLogs(logs wal.Config, first wal.Number, sealed *seal.Log, use func(size int, ops record.Ops) error) error {
	_, err := wal.Replay(logs, first, func(payload []byte) (err error) {
		size := len(payload)
		if sealed != nil {
			if payload, err = sealed.Open(payload); err != nil {
				return fault.Corrupt(logs.Dir, 0, "a log record: "+err.Error())
			}
		}
		if err := record.Ops(payload).Validate(); err != nil {
			return fault.Corrupt(logs.Dir, 0, "a log holds a "+err.Error())
		}
		return use(size, payload)
	})
	return err
}

// Replay makes the writes of the logs from first on, and returns the number of their records. It
// logs nothing, and nobody else uses the engine meanwhile.
func Replay(e *engine.Engine, logs wal.Config, first wal.Number, sealed *seal.Log) (records uint64, err error) {
	err = ReadLogs(logs, first, sealed, func(_ int, ops record.Ops) error {
		records++
		for op := range ops.All {
			if !keyspace.Users.Contains(op.Key) {
				e.HasTables.Store(true)
			}
			if err := e.Install(op, false); err != nil {
				return err
			}
		}
		return nil
	})
	return records, err
}
