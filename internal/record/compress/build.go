package compress

import (
	"slices"

	"github.com/klauspost/compress/zstd"

	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// samples are what a dictionary is made of.
type samples struct {
	starts [][]byte // up to maxSample bytes of each value
	size   int      // of starts
	// firstLong and lastLong are up to historySize bytes of two values that pass maxSample.
	firstLong, lastLong []byte
}

func (s *samples) add(value []byte) {
	start := slices.Clone(value[:min(len(value), maxSample)])
	s.starts, s.size = append(s.starts, start), s.size+len(start)
	long := value[:min(len(value), historySize)]
	switch {
	case len(value) <= maxSample:
	case s.firstLong == nil:
		s.firstLong = slices.Clone(long)
	default:
		s.lastLong = append(s.lastLong[:0], long...)
	}
}

// bestDictionary returns a dictionary, or nil if the samples give none. It also returns the samples
// that the dictionary was not made from.
func (s *samples) bestDictionary(id tagged.DictionaryID) (content []byte, test [][]byte) {
	var training [][]byte
	for i, sample := range s.starts {
		if i%4 == 3 {
			test = append(test, sample)
		} else {
			training = append(training, sample)
		}
	}
	var history []byte
	var others [][]byte
	for i, sample := range training {
		if i%3 == 0 && len(history)+len(sample) <= historySize {
			history = append(history, sample...)
		} else {
			others = append(others, sample)
		}
	}
	content = build(id, history, others)
	if s.lastLong == nil {
		return content, test
	}
	// If long values are alike beyond their starts, one whole value is a better history than many starts.
	whole, withLong := build(id, s.firstLong, training), append(slices.Clip(test), s.lastLong)
	if whole != nil && newDictionary(id, whole).measure(withLong) < newDictionary(id, content).measure(withLong)/2 {
		return whole, withLong
	}
	return content, test
}

// unmatched is a sample that no history holds. Its second half repeats its first.
const unmatched = "0z1Y2x3W4v5U6t7S8r9Q" + "0z1Y2x3W4v5U6t7S8r9Q"

// build returns a dictionary of a history, with entropy tables that suit the samples, or nil.
func build(id tagged.DictionaryID, history []byte, samples [][]byte) []byte {
	options := zstd.BuildDictOptions{ID: uint32(id), History: history, Contents: samples, Offsets: [3]int{1, 4, 8}, Level: level}
	if content := tryBuild(options); content != nil {
		return content
	}
	// The builder fails unless the samples leave it a literal and a match to make its tables of.
	// They leave no literal if the history holds all their bytes, which is when it helps most.
	options.Contents = append(slices.Clip(samples), []byte(unmatched))
	return tryBuild(options)
}

// tryBuild returns nil if the builder fails or panics, since a store can do without a dictionary.
func tryBuild(options zstd.BuildDictOptions) (content []byte) {
	defer func() {
		if recover() != nil {
			content = nil
		}
	}()
	content, _ = zstd.BuildDict(options)
	return content
}
