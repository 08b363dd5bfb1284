package record

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

var samples = []Op{
	{Put, []byte("k"), nil},
	{Put, make([]byte, MaxBound-1), make([]byte, 200)},
	{Delete, []byte("gone"), nil},
	{DeleteRange, nil, nil},
	{DeleteRange, []byte("a"), bytes.Repeat([]byte("z"), MaxBound)},
}

func encode(list ...Op) (ops Ops) {
	for _, op := range list {
		ops = ops.Append(op)
	}
	return ops
}

func same(a, b Op) bool {
	return a.Kind == b.Kind && bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value)
}

func TestOnlyWholeOperationsDecode(t *testing.T) {
	ops, whole := encode(samples...), 0
	for end := range len(ops) + 1 {
		atBoundary := end == len(encode(samples[:whole+1]...))
		if atBoundary {
			whole++
		}
		if err := ops[:end].Validate(); (err == nil) != (atBoundary || end == 0) {
			t.Fatalf("the first %d bytes: %v", end, err)
		}
		if got := slices.Collect(ops[:end].All); !slices.EqualFunc(got, samples[:whole], same) {
			t.Fatalf("the first %d bytes decode as %v", end, got)
		}
	}
}

func TestMalformedOperations(t *testing.T) {
	for name, ops := range map[string]Ops{
		"unknown kind":      encode(Op{4, []byte("k"), nil}),
		"empty key":         encode(Op{Put, nil, []byte("v")}),
		"long key":          encode(Op{Put, make([]byte, MaxBound), nil}),
		"delete with value": encode(Op{Delete, []byte("k"), []byte("v")}),
		"empty range":       encode(Op{DeleteRange, []byte("k"), []byte("k")}),
		"long bound":        encode(Op{DeleteRange, make([]byte, MaxBound+1), nil}),
		"lengths that wrap": Ops("\x01\x01\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"),
	} {
		if err := ops.Validate(); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestMaxHeader(t *testing.T) {
	op := Op{Put, make([]byte, minipage.MaxKeySize), make([]byte, tagged.MaxSize)}
	if got := len(op.AppendHeader(nil)); got != MaxHeader {
		t.Fatalf("the longest header has %d bytes", got)
	}
}

func FuzzOps(f *testing.F) {
	for _, op := range samples {
		f.Add([]byte(encode(op, samples[0])))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded := slices.Collect(Ops(data).All)
		again := encode(decoded...)
		if len(again) > len(data) || again.Validate() != nil || !slices.EqualFunc(slices.Collect(again.All), decoded, same) {
			t.Fatalf("%v does not survive encoding", decoded)
		}
		if Ops(data).Validate() == nil && len(data) > 0 && len(decoded) == 0 {
			t.Fatal("valid bytes gave no operation")
		}
	})
}
