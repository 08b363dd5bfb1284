package wal

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func readLog(t testing.TB, c Config, n Number) []byte {
	t.Helper()
	file, err := c.FS.Open(c.path(n), vfs.ReadOnly)
	must(t, err)
	size, err := file.Size()
	must(t, err)
	content := make([]byte, size)
	_, err = file.ReadAt(content, 0)
	must(t, errors.Join(err, file.Close()))
	return content
}

func writeLog(t testing.TB, c Config, n Number, content []byte) {
	t.Helper()
	file, err := c.FS.Open(c.path(n), vfs.Create)
	must(t, err)
	must(t, file.Truncate(0))
	_, err = file.WriteAt(content, 0)
	must(t, errors.Join(err, file.Close()))
}

// sample is two logs of several groups each, without the zeros after them.
type sample struct {
	Config
	records   [][]byte
	logs      map[Number][]byte
	groupEnds []int // in log 2
	groupUpTo []int // the number of records that each of those completes
}

func newSample(t testing.TB) *sample {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 0))
	s := &sample{Config: configOn(t, vfs.NewMemory()), logs: map[Number][]byte{}}
	l := create(t, s.Config)
	for n := Number(1); n <= 2; n++ {
		_, err := l.Rotate()
		must(t, err)
		// The first group leaves its sector too little room for another.
		for _, sizes := range [][]int{{458}, {1}, {35, 35, 600}, {35}, {35, 1200, 35}} {
			for _, size := range sizes {
				s.records = append(s.records, randomBytes(random, size))
				_, err := l.Append(s.records[len(s.records)-1])
				must(t, err)
			}
			must(t, l.Sync())
			if n == 2 {
				s.groupEnds, s.groupUpTo = append(s.groupEnds, int(l.writer.end())), append(s.groupUpTo, len(s.records))
			}
		}
	}
	must(t, l.Close())
	for n := Number(1); n <= 2; n++ {
		s.logs[n] = bytes.TrimRight(readLog(t, s.Config, n), "\x00")
	}
	return s
}

// replayWith replays the sample with other content in log n.
func (s *sample) replayWith(t testing.TB, n Number, content []byte) ([][]byte, error) {
	t.Helper()
	writeLog(t, s.Config, n, content)
	defer writeLog(t, s.Config, n, s.logs[n])
	got, _, err := replay(s.Config, 1)
	if !isPrefix(got, s.records) {
		t.Fatalf("the %d records replayed are no prefix of those appended", len(got))
	}
	return got, err
}

func isPrefix(got, all [][]byte) bool {
	return len(got) <= len(all) && slices.EqualFunc(got, all[:len(got)], bytes.Equal)
}

func wantCorrupt(t *testing.T, err error, n Number, what string) {
	t.Helper()
	if !errors.Is(err, fault.ErrCorrupt) || !strings.Contains(err.Error(), Config{}.FileName(n)+" at offset") {
		t.Fatalf("%s: got %v, want ErrCorrupt in %s", what, err, Config{}.FileName(n))
	}
}

func TestEveryBitFlipIsReported(t *testing.T) {
	s := newSample(t)
	for n, content := range s.logs {
		for bit := range 8 * len(content) {
			flipped := bytes.Clone(content)
			flipped[bit/8] ^= 1 << (bit % 8)
			_, err := s.replayWith(t, n, flipped)
			wantCorrupt(t, err, n, fmt.Sprintf("bit %d", bit))
		}
	}
}

// tears returns content cut at end, and the same in a file filled with zeros.
func tears(content []byte, end int) [][]byte {
	return [][]byte{content[:end], slices.Concat(content[:end], zeros[:vfs.PageSize])}
}

func TestEveryTearOfTheLastLogKeepsTheGroupsBeforeIt(t *testing.T) {
	s := newSample(t)
	for end := headerSize; end <= len(s.logs[2]); end++ {
		least := len(s.records) / 2
		if groups, _ := slices.BinarySearch(s.groupEnds, end+1); groups > 0 {
			least = s.groupUpTo[groups-1]
		}
		for _, content := range tears(s.logs[2], end) {
			if got, err := s.replayWith(t, 2, content); err != nil || len(got) < least {
				t.Fatalf("torn at %d: %d records and error %v, want at least %d", end, len(got), err, least)
			}
		}
	}
}

func TestEveryTearOfAnEarlierLogIsReported(t *testing.T) {
	s := newSample(t)
	writeLog(t, s.Config, 2, s.logs[2][:s.groupEnds[0]]) // one record is witness enough
	for end := range len(s.logs[1]) {
		for _, content := range tears(s.logs[1], end) {
			_, err := s.replayWith(t, 1, content)
			wantCorrupt(t, err, 1, fmt.Sprintf("torn at %d", end))
		}
	}
}

func TestAHoleIsDamageOnlyBeforeASyncedOffset(t *testing.T) {
	s := newSample(t)
	lastGroup := s.groupEnds[len(s.groupEnds)-2]
	for start, content := headerSize, s.logs[2]; start < len(content); start++ {
		holed := bytes.Clone(content)
		clear(holed[start:min(start+sectorRoom(int64(start)), len(content))])
		if bytes.Equal(holed, content) {
			continue
		}
		if _, err := s.replayWith(t, 2, holed); start < lastGroup {
			wantCorrupt(t, err, 2, fmt.Sprintf("hole at %d", start))
		} else if err != nil {
			t.Fatalf("hole at %d, in the last group: %v", start, err)
		}
	}
}

func TestMisplacedSectorsAreReported(t *testing.T) {
	s := newSample(t)
	for what, sector := range map[string][]byte{"this log": s.logs[2][3*sectorSize:], "another log": s.logs[1][2*sectorSize:]} {
		content := bytes.Clone(s.logs[2])
		copy(content[2*sectorSize:3*sectorSize], sector)
		_, err := s.replayWith(t, 2, content)
		wantCorrupt(t, err, 2, "a sector of "+what)
	}
}

func TestFragmentsInAPayloadAreNoWitnesses(t *testing.T) {
	c := configOn(t, vfs.NewMemory())
	l := create(t, c)
	// Forge a witness that is valid for the very place where it lands.
	const offset = sectorSize + 100
	const before = offset - headerSize - fragmentCost - dataAt - 2
	payload := make([]byte, 2*sectorSize)
	l.writer.salt.frame(payload[before:before+fragmentCost+1], offset, offset)
	_, err := l.Append(payload)
	must(t, errors.Join(err, l.Close()))

	content := readLog(t, c, 1)
	if f := l.writer.salt.parse(content[offset:2*sectorSize], offset); f.synced != offset {
		t.Fatalf("the forgery is not where it should be: %+v", f)
	}
	clear(content[headerSize:sectorSize])
	writeLog(t, c, 1, content)
	wantRecords(t, c, 1, nil)
}

func TestMissingLogsAreReported(t *testing.T) {
	for n := Number(1); n <= 2; n++ {
		s := newSample(t)
		must(t, s.FS.Remove(s.path(n)))
		_, _, err := replay(s.Config, 1)
		wantCorrupt(t, err, n, "removed")
	}
	s := newSample(t)
	_, _, err := replay(s.Config, 3)
	wantCorrupt(t, err, 3, "never written")
	for end := range headerSize {
		_, err = s.replayWith(t, 2, s.logs[2][:end])
		wantCorrupt(t, err, 2, "header cut")
	}
}

func TestForeignLogsAreRefused(t *testing.T) {
	s := newSample(t)
	other := s.Config
	other.Store++
	_, _, err := replay(other, 1)
	wantCorrupt(t, err, 1, "another store")
	_, _, err = replay(other, 0)
	wantCorrupt(t, err, 1, "another, new store")
	_, _, err = replay(s.Config, 0)
	wantCorrupt(t, err, 1, "records in a new store")
	_, err = s.replayWith(t, 2, s.logs[1])
	wantCorrupt(t, err, 2, "renamed")

	h := newHeader(s.Store, 2)
	h[versionAt]++
	binary.LittleEndian.PutUint32(h[headerChecksumAt:], uint32(h.salt()))
	if _, err := s.replayWith(t, 2, h[:]); !errors.Is(err, fault.ErrVersion) {
		t.Fatalf("got %v, want ErrVersion", err)
	}
}

// writeStream makes log 1 hold any stream, under valid checksums.
func writeStream(t testing.TB, stream []byte) Config {
	t.Helper()
	c := configOn(t, vfs.NewMemory())
	l := create(t, c)
	l.writer.add(stream)
	must(t, errors.Join(l.writer.flush(), l.Close()))
	return c
}

// allocated returns the bytes that run takes from the heap.
func allocated(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestALengthSizesNoAllocation(t *testing.T) {
	c := writeStream(t, binary.AppendUvarint(nil, maxRecordSize))
	if size := allocated(func() { wantRecords(t, c, 1, nil) }); size > 1<<20 {
		t.Fatalf("allocated %d bytes", size)
	}
	for _, stream := range [][]byte{{0}, binary.AppendUvarint(nil, maxRecordSize+1), bytes.Repeat([]byte{0xFF}, 11)} {
		_, _, err := replay(writeStream(t, stream), 1)
		wantCorrupt(t, err, 1, fmt.Sprintf("length %x", stream))
	}
}

func TestFormatIsStable(t *testing.T) {
	c := configOn(t, vfs.NewMemory())
	l := create(t, c)
	_, err := l.Append([]byte("put"))
	must(t, err)
	_, err = l.Rotate()
	must(t, errors.Join(err, l.Close()))
	const want = "62667472654c4f47" + "01000000" + "ed5e000000000000" + "0100000000000000" + "3cea50e9" + // header
		"0400fbff" + "8e179373" + "00000000" + "03707574" + "a5" + // record
		"0000ffff" + "55b6d5ea" + "00000000" + "a5" // end marker
	if got := hex.EncodeToString(bytes.TrimRight(readLog(t, c, 1), "\x00")); got != want {
		t.Fatalf("log 1 is\n%s, want\n%s", got, want)
	}
}

// FuzzReplay takes its input as two files, and as a stream under valid checksums.
// Whatever Replay accepts, a new log beside it must hold only its own records.
func FuzzReplay(f *testing.F) {
	s := newSample(f)
	f.Add(s.logs[1], s.logs[2])
	f.Add(s.logs[1][:700], s.logs[2][:headerSize])
	f.Add([]byte("\x03put\x80\x80\x80\x80\x01"), []byte{})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		files := configOn(t, vfs.NewMemory())
		writeLog(t, files, 1, first)
		if len(second) > 0 {
			writeLog(t, files, 2, second)
		}
		for _, c := range []Config{files, writeStream(t, first)} {
			_, _, err := replay(c, 1)
			if errors.Is(err, fault.ErrCorrupt) || errors.Is(err, fault.ErrVersion) {
				continue
			}
			must(t, err)
			c.Store++
			l := createWith(t, c, "more")
			must(t, l.Close())
			wantRecords(t, c, l.writer.number, [][]byte{[]byte("more")})
		}
	})
}
