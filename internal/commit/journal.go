package commit

import (
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/wal"
)

// Journal is the engine's way into the log: it encrypts a write, appends it as one record, and waits
// for the sync. Its zero value logs nothing.
//
// A write is logged before anybody can see it. So a write that depends on another
// follows it in the log, and every prefix of the log is a state of the store.
type Journal struct {
	Log *wal.Log
	// Wait makes a write return only once it is durable.
	Wait bool
	// SizeLimit observes the size of the log.
	SizeLimit *life.Limit
	Guard     *life.Guard
	// Cipher is nil unless the store is encrypted.
	Cipher *seal.Log
}

// AppendOp logs one put or delete.
func (j *Journal) AppendOp(op *record.Op) (wal.Position, error) {
	if j.Log == nil {
		return 0, nil
	}
	var header [record.MaxHeader]byte
	return j.Append(op.AppendHeader(header[:0]), op.Key, op.Value)
}

// Append logs some encoded operations, given in parts, as one record. There must be a Log.
func (j *Journal) Append(parts ...[]byte) (position wal.Position, err error) {
	if j.Cipher != nil {
		position, err = j.Cipher.Append(j.Log, parts...)
	} else {
		position, err = j.Log.Append(parts...)
	}
	if err != nil {
		return 0, j.Guard.Fail(err)
	}
	return position, nil
}

// StartSync starts the sync that AwaitSync needs, on another goroutine. The returned function waits
// for that goroutine. A failure is left for AwaitSync to report.
func (j *Journal) StartSync(position wal.Position) (end func()) {
	var syncing sched.Group
	if j.Log != nil && j.Wait {
		syncing.Go(func() { _ = j.Log.Wait(position) })
	}
	return syncing.Wait
}

// AwaitSync returns once the log is durable up to position, or at once unless Wait is set. The caller
// holds no latch and no intent, so that writers share syncs.
func (j *Journal) AwaitSync(position wal.Position) error {
	if j.Log == nil {
		return nil
	}
	j.SizeLimit.Observe(j.Log.Size())
	if j.Wait {
		if err := j.Log.Wait(position); err != nil {
			return j.Guard.Fail(err)
		}
	}
	return nil
}

// ReadLogs calls use with each record of the logs from first on: its size in the log, and its
// writes. Cipher is nil unless the store is encrypted.
func ReadLogs(logs wal.Config, first wal.Number, cipher *seal.Log, use func(size int, ops record.Ops) error) error {
	_, err := wal.Replay(logs, first, func(payload []byte) (err error) {
		size := len(payload)
		if cipher != nil {
			payload, err = cipher.Open(payload)
			if err != nil {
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
