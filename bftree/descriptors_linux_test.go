package bftree_test

import (
	"os"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

// useUpDescriptors leaves the process without a free descriptor, until free is called.
func useUpDescriptors(t *testing.T) (free func()) {
	t.Helper()
	require(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 100, Max: 100}))
	var files []*os.File
	for file, err := os.Open(os.DevNull); err == nil; file, err = os.Open(os.DevNull) {
		files = append(files, file)
	}
	return func() {
		for _, file := range files {
			require(t, file.Close())
		}
	}
}

func TestWritesGoOnWithoutDescriptorsInOwnProcess(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	opts := bftree.Options{Durability: bftree.AsyncLog}
	s := openSubject(t, t.TempDir(), opts)
	free := useUpDescriptors(t)
	value := valueOf(1, 1000)
	for i := range sized(100_000, 20) {
		s.put(keyOf(i%1000), value)
	}
	wantError(t, s.Checkpoint(), syscall.EMFILE)
	require(t, s.Sync())
	free()

	s.put([]byte("after"), nil)
	require(t, s.Checkpoint())
	if logged := s.Stats().LogBytes; logged != 0 {
		t.Errorf("the checkpoint left %d bytes of log", logged)
	}
	s.reopen(opts)
	s.verify()
}

func TestCloseNeedsNoFreeDescriptorInOwnProcess(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	for _, durability := range []bftree.Durability{bftree.NoLog, bftree.AsyncLog} {
		s := openSubject(t, t.TempDir(), bftree.Options{Durability: durability})
		s.put([]byte("key"), []byte("value"))
		free := useUpDescriptors(t)
		if durability != bftree.NoLog { // Only a new log takes a descriptor.
			wantError(t, s.Checkpoint(), syscall.EMFILE)
		}
		require(t, s.Close())
		free()
		verifyRecords(t, s.want, openSubject(t, s.dir, bftree.Options{}))
	}
}
