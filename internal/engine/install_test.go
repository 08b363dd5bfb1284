package engine

import (
	"fmt"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

func TestARangeDeleteSparesTheKeysThatItsCommitPuts(t *testing.T) {
	var writes keyset.Writes
	writes.Add(record.Op{Kind: record.DeleteRange, Key: []byte("b"), Value: []byte("f")})
	for _, key := range []string{"b", "d", "g"} {
		writes.Add(record.Op{Kind: record.Put, Key: []byte(key)})
	}
	var got []string
	for part := range unwrittenParts(&writes, record.Span{Low: []byte("b"), High: []byte("f")}) {
		got = append(got, fmt.Sprintf("%s-%s", part.Low, part.High))
	}
	if want := []string{"b\x00-d", "d\x00-f"}; !slices.Equal(got, want) {
		t.Errorf("the steps are %q, want %q", got, want)
	}
}
