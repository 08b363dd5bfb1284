package wal

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/vfs"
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

// reopen checks that the logs hold exactly want, and opens them.
func reopen(t testing.TB, c Config, first Number, want [][]byte) *Log {
	t.Helper()
	got, tail, err := replay(c, first)
	must(t, err)
	if !slices.EqualFunc(got, want, bytes.Equal) || tail.Records() != uint64(len(want)) {
		t.Fatalf("replayed %d records and counted %d, which are not the %d appended", len(got), tail.Records(), len(want))
	}
	l, err := Open(c, tail)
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
		l := reopen(t, c, 0, nil)
		var want [][]byte
		for range 300 {
			record := randomBytes(random, 1+random.IntN(1<<random.IntN(14)))
			if random.IntN(200) == 0 {
				record = randomBytes(random, bufferSize-8+random.IntN(16))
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
				l = reopen(t, c, 1, want)
			case 2, 3, 4, 5:
				err = l.Wait(position)
			}
			must(t, err)
		}
		must(t, l.Close())
		must(t, reopen(t, c, 1, want).Close())
	}
}
