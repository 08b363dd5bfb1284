package history

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// A walk of the live tree may show each key as it was at any moment of the walk. So each key is checked
// by itself, as a regular register in Lamport's sense.

// A version is what one call left of a key.
type version struct {
	record *model.Record // nil for none
	from   report.Step   // it came no earlier
	by     report.Step   // and no later, or this is the highest step if it may never have come
	clock  time.Time     // the highest that the wall clock had shown by then
}

// versions has the versions of each key of each key space.
type versions map[*model.Record][]version

// allVersions returns a record for every key that the store has had, and the versions of those.
func (h *History) allVersions(relaxed rules) (keys model.Contents, all versions) {
	keys, all = h.Initial.Clone(), versions{}
	var writes []operation
	for _, call := range h.Calls {
		if op, counts := h.operationOf(call, relaxed); counts && call.writes() {
			writes = append(writes, op)
			addKeys(keys, call)
		}
	}
	for bucket, records := range keys {
		for _, key := range records {
			all[key] = []version{{record: h.Initial[bucket].Within(Only(key.Key)).At(0)}}
		}
	}
	for _, op := range writes {
		last := map[*model.Record]*model.Record{}
		for _, effect := range op.Effects {
			if edit := effect.Edit; edit != nil {
				bucket, span := effect.keys()
				for _, key := range keys[bucket].Within(span) {
					last[key] = model.Records{}.After(*edit).At(0)
				}
			}
		}
		for key, record := range last {
			all[key] = append(all[key], version{record, op.from, op.to, op.End.Highest})
		}
	}
	return keys, all
}

func addKeys(keys model.Contents, call *Call) {
	for _, effect := range call.Effects {
		if edit := effect.Edit; edit != nil && edit.Value != nil {
			keys.Apply(model.Edit{Bucket: edit.Bucket, Key: edit.Key, Value: edit.Value})
		}
	}
}

// checkWalks returns the first fault of a walk.
func (h *History) checkWalks(relaxed rules) *report.Finding {
	keys, all := h.allVersions(relaxed)
	for _, call := range h.Calls {
		if call.Kind != Walk {
			continue
		}
		for _, effect := range call.Effects {
			read := effect.Read
			rest := read.Found
			for _, key := range keys[read.Bucket].Within(read.Span) {
				var found *model.Record
				if len(rest) > 0 && bytes.Equal(rest[0].Key, key.Key) {
					found, rest = rest[0], rest[1:]
				}
				if !h.explains(all[key], call, found, relaxed) {
					return walkFinding(call, fmt.Sprintf("has %v for the key %s, which was never so during the call", found, model.Brief(key.Key)))
				}
			}
			if len(rest) > 0 {
				return walkFinding(call, fmt.Sprintf("has %v, which is out of order or was never written", rest[0]))
			}
		}
	}
	return nil
}

func walkFinding(call *Call, text string) *report.Finding {
	return &report.Finding{Step: call.End.Step, Text: fmt.Sprintf("%v %s", call, text)}
}

// explains reports whether some version of a key accounts for what a walk has found of it.
func (h *History) explains(versions []version, walk *Call, found *model.Record, relaxed rules) bool {
	return slices.ContainsFunc(versions, func(v version) bool {
		replaced := firstReplacement(versions, v)
		if v.from > walk.End.Step || replaced.by < walk.Start.Step {
			return false
		}
		w := h.window(walk.Start, walk.End)
		if replaced.by < walk.End.Step && !relaxed.expiryMoment {
			w.latest = replaced.clock
		}
		if found == nil {
			return v.record == nil || w.mayHide(v.record)
		}
		return found.Equal(v.record) && w.mayShow(v.record)
	})
}

// firstReplacement returns the version that is the first to have replaced v for certain.
func firstReplacement(versions []version, v version) version {
	first := version{by: math.MaxInt64}
	for _, other := range versions {
		if other.from > v.by && other.by < first.by {
			first = other
		}
	}
	return first
}
