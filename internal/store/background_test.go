package store

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func TestTheLogsStayBoundedWhileAFailureLasts(t *testing.T) {
	const bound, slack = 256 << 10, 100 << 10 // writes are refused only once the bound is passed
	for name, test := range map[string]struct {
		op    simdisk.Op
		file  string
		bound int64
	}{
		"no new log": {simdisk.OpCreate, logSuffix, bound},
		"no removal": {simdisk.OpRemove, logSuffix, 2 * bound},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				disk, config := simdisk.New(1), loggedConfig()
				config.CheckpointLogSize, config.logBound = bound/8, bound
				s, err := Open(mountedDir(t, disk), config)
				succeed(t, err)
				defer s.Close()
				disk.FailMatching(func(call simdisk.Call) bool { return call.Op == test.op && strings.Contains(call.Name, test.file) })

				put := record.Op{Kind: record.Put, Key: []byte("key"), Value: make([]byte, 40<<10)}
				for i := 0; i < 100 && err == nil; i++ {
					err = s.transactions.Autocommit().Write(put)
					synctest.Wait()
				}
				if size := s.log.DiskSize(); !errors.Is(err, simdisk.ErrInjected) || size < test.bound || size > test.bound+slack {
					t.Fatalf("with %d bytes of logs, a write gave %v", size, err)
				}
				if err := s.transactions.Apply(record.Ops{}.Append(put).Append(put), false); !errors.Is(err, simdisk.ErrInjected) {
					t.Errorf("a batch gave %v", err)
				}
				disk.Heal()
				time.Sleep(lastRetryDelay)
				succeed(t, errors.Join(s.transactions.Autocommit().Write(put), s.Check(t.Context())))
			})
		})
	}
}
