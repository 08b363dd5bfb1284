package workload

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Identify reads everything in from, and returns it. It returns an error unless that equals one
// of the states. There must be at least one state, and the newest comes last.
func Identify(from Source, states ...model.Contents) (model.Contents, error) {
	newest := states[len(states)-1]
	found, err := ReadContents(from, newest)
	if err != nil {
		return nil, err
	}
	if err := ReadDeadlines(from, found, states); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(states, found.Equal) {
		return nil, fmt.Errorf("wrong answer: none of %d allowed states\nagainst the oldest: %s\nagainst the newest: %s",
			len(states), found.Difference(states[0]), found.Difference(newest))
	}
	return found, nil
}

// Audit is Identify followed by Check, which also finds leaked slots.
func Audit(tree *bftree.Tree, states ...model.Contents) (model.Contents, error) {
	found, err := Identify(tree, states...)
	if err != nil {
		return nil, err
	}
	if err := tree.Check(context.Background()); err != nil {
		return nil, fmt.Errorf("failed Check: %w", err)
	}
	return found, nil
}

// AuditCounts compares Count with the number of records in each key space of want. That finds an
// expired key that the table of deadlines lacks, because Count still includes such a key.
func AuditCounts(from Source, want model.Contents) error {
	for _, bucket := range slices.Sorted(maps.Keys(want)) {
		count, err := ReaderOf(from, bucket).Count(bftree.Range{})
		if err != nil {
			return err
		}
		if count != int64(len(want[bucket])) {
			return fmt.Errorf("wrong answer: Count of %s is %d, want %d", model.BriefBucket(bucket), count, len(want[bucket]))
		}
	}
	return nil
}
