package wal

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func configOn(t testing.TB, fs vfs.FS) Config {
	t.Helper()
	must(t, fs.MkdirAll("/store"))
	return Config{FS: fs, Dir: "/store", Store: 0x5EED}
}

func replay(c Config, first Number) (records [][]byte, tail Tail, err error) {
	tail, err = Replay(c, first, func(payload []byte) error {
		records = append(records, bytes.Clone(payload))
		return nil
	})
	return records, tail, err
}

// wantRecords checks that the logs from first on hold exactly want.
func wantRecords(t testing.TB, c Config, first Number, want [][]byte) {
	t.Helper()
	got, tail, err := replay(c, first)
	must(t, err)
	if !slices.EqualFunc(got, want, bytes.Equal) || tail.Records() != uint64(len(want)) {
		t.Fatalf("replayed %d records and counted %d, which are not the %d appended", len(got), tail.Records(), len(want))
	}
}

func create(t testing.TB, c Config) *Log {
	t.Helper()
	l, err := Create(c)
	must(t, err)
	return l
}

func randomBytes(random *rand.Rand, size int) []byte {
	data := make([]byte, size)
	if random.IntN(4) > 0 { // zeros are what a tear looks like, so keep some
		for i := range data {
			data[i] = byte(random.Uint32())
		}
	}
	return data
}

func TestRecordsSurviveRotationAndReopening(t *testing.T) {
	for seed := range uint64(20) {
		t.Logf("seed %d", seed)
		random := rand.New(rand.NewPCG(seed, 0))
		c := configOn(t, vfs.NewMemory())
		l := create(t, c)
		var want [][]byte
		for range 300 {
			record := randomBytes(random, 1+random.IntN(1<<random.IntN(14)))
			if random.IntN(200) == 0 {
				record = randomBytes(random, laneSize-16+random.IntN(16))
			}
			cut := random.IntN(len(record) + 1)
			position, err := l.Append(record[:cut], nil, record[cut:])
			must(t, err)
			want = append(want, record)
			switch random.IntN(40) {
			case 0:
				_, err = l.Rotate()
			case 1:
				must(t, l.Close())
				wantRecords(t, c, 1, want)
				must(t, RemoveAll(c))
				l, want = create(t, c), nil
			case 2, 3, 4, 5:
				err = l.Wait(position)
			}
			must(t, err)
		}
		must(t, l.Close())
		wantRecords(t, c, 1, want)
	}
}

func TestRotateRemoveAndSizes(t *testing.T) {
	disk := simdisk.New(1)
	c := configOn(t, disk)
	l := create(t, c)
	expect := func(size int64, want ...Number) {
		t.Helper()
		got, err := listLogs(c)
		must(t, err)
		var onDisk int64
		for _, n := range got {
			onDisk += int64(len(readLog(t, c, n)))
		}
		if !slices.Equal(got, want) || l.Size() != size || l.DiskSize() != onDisk || onDisk > 4*vfs.PageSize {
			t.Fatalf("logs %v, Size %d, DiskSize %d; want %v, %d, %d", got, l.Size(), l.DiskSize(), want, size, onDisk)
		}
	}
	for n := Number(1); n <= 3; n++ {
		calls := disk.Counts().Calls
		if got, err := l.Rotate(); got != n || err != nil || disk.Counts().Calls != calls {
			t.Fatalf("Rotate of an empty log gave %d and %v, want %d without I/O", got, err, n)
		}
		_, err := appendPut(l)
		must(t, err)
		expect(35, []Number{1, 2, 3}[:n]...)
		_, err = l.Rotate()
		must(t, err)
	}
	must(t, l.RemoveBefore(2))
	expect(0, 2, 3, 4)
	must(t, l.Close())
	wantRecords(t, c, 4, nil)
	l = create(t, c)
	expect(0, 2, 3, 4, 5)
	must(t, l.RemoveBefore(99))
	expect(0, 5)
	must(t, l.Close())
}

func TestAppendAllocatesNothing(t *testing.T) {
	l := create(t, Config{FS: vfs.OS, Dir: t.TempDir()})
	if count := testing.AllocsPerRun(50_000, func() { _, _ = appendPut(l) }); count != 0 {
		t.Errorf("%v allocations for each Append", count)
	}
	must(t, l.Close())
}

func TestHugeRecordIsNotBufferedWhole(t *testing.T) {
	c := Config{FS: vfs.OS, Dir: t.TempDir()}
	l := create(t, c)
	record := bytes.Repeat([]byte("0123456789a"), 2<<20)
	var err error
	if size := allocated(func() { _, err = l.Append(record) }); size > 2<<20 {
		t.Errorf("allocated %d bytes", size)
	}
	must(t, errors.Join(err, l.Close()))
	wantRecords(t, c, 1, [][]byte{record})
}

func TestBadRecordsAreRefused(t *testing.T) {
	l := create(t, configOn(t, vfs.NewMemory()))
	if _, err := l.Append(nil, nil); err == nil {
		t.Error("an empty record was accepted")
	}
	if _, err := l.Append(slices.Repeat([][]byte{zeros[:]}, maxRecordSize/len(zeros)+1)...); !errors.Is(err, fault.ErrTooLarge) {
		t.Errorf("got %v, want ErrTooLarge", err)
	}
	must(t, l.Close())
}

func TestAnErrorOfApplyEndsTheReplay(t *testing.T) {
	refusal, calls := errors.New("refused"), 0
	_, err := Replay(newSample(t).Config, 1, func([]byte) error {
		calls++
		return refusal
	})
	if !errors.Is(err, refusal) || calls != 1 {
		t.Fatalf("got %v after %d calls", err, calls)
	}
}

func TestIsFile(t *testing.T) {
	for name, want := range map[string]bool{
		"bftree.log.00000001": true, "bftree.log.123456789": true, "bftree.log.00000000": false,
		"bftree.log.1": false, "bftree.log.00000001.bak": false, "00000001": false, "bftree.log.": false,
	} {
		if IsFile(name) != want {
			t.Errorf("IsFile(%q) is not %t", name, want)
		}
	}
}

func TestRotateMayBeRepeatedUnlessAWriteOrSyncFailed(t *testing.T) {
	for op, sticks := range map[simdisk.Op]bool{
		simdisk.OpCreate: false, simdisk.OpOpen: false,
		simdisk.OpWrite: true, simdisk.OpSync: true, simdisk.OpSyncDir: true,
	} {
		disk := simdisk.New(1)
		c := configOn(t, disk)
		l := create(t, c)
		records := [][]byte{[]byte("before"), []byte("after")}
		_, err := l.Append(records[0])
		must(t, errors.Join(err, l.Sync()))
		disk.FailMatching(func(call simdisk.Call) bool { return call.Op == op })
		_, err = l.Rotate()
		if disk.Heal(); !errors.Is(err, simdisk.ErrInjected) || (l.Err() != nil) != sticks {
			t.Fatalf("after a failed %s, Rotate gave %v and Err %v", op, err, l.Err())
		}
		if sticks {
			continue
		}
		_, err = l.Append(records[1])
		must(t, errors.Join(err, l.Sync()))
		wantRecords(t, configOn(t, disk.PowerCut()), 1, records)
		n, err := l.Rotate()
		if size := len(readLog(t, c, 1)) + len(readLog(t, c, 2)); n != 2 || err != nil || l.DiskSize() != int64(size) {
			t.Errorf("Rotate gave %d and %v, and DiskSize %d for %d bytes", n, err, l.DiskSize(), size)
		}
		must(t, l.Close())
		wantRecords(t, c, 1, records)
	}
}
