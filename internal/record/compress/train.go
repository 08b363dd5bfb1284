package compress

import (
	"math"
	"math/bits"
	"slices"

	"github.com/klauspost/compress/zstd"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

const (
	// A dictionary is historySize bytes of samples, and entropy tables from the others. Together
	// they fit in 32 KiB, above which Go rounds an allocation up to 40.
	historySize = 32<<10 - 512
	sampleBytes = 192 << 10
	maxSample   = 4 << 10 // from one value

	// The ratio of compression is measured over each ratioWindow bytes. If it gets worse than
	// the best since the last training by a fifth, the data has changed.
	ratioWindow = 4 << 20
)

// trainer collects samples while there is no dictionary, or after the data has changed.
type trainer struct {
	wake        sched.Signal
	sampling    atomic.Bool
	raw, packed atomic.Int64 // in this window

	mu struct {
		lock.Mutex[lock.Innermost]
		samples
		bestRatio float64
		windows   uint // that have ended since the codec was made
	}
	training lock.Mutex[lock.Training]
}

func (t *trainer) init(enabled bool) {
	t.wake, t.mu.bestRatio = sched.NewSignal(), math.Inf(1)
	t.sampling.Store(enabled)
}

// observe takes account of a value that has been compressed to a size, with or without a dictionary.
func (t *trainer) observe(value []byte, size int, hasDictionary bool) {
	if t.sampling.Load() {
		t.sample(value)
		return
	}
	t.packed.Add(int64(size))
	if t.raw.Add(int64(len(value))) < ratioWindow {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.raw.Load() >= ratioWindow {
		ratio := float64(t.packed.Swap(0)) / float64(t.raw.Swap(0))
		t.mu.bestRatio = min(t.mu.bestRatio, ratio)
		t.mu.windows++
		// Without a dictionary, training is tried again after 1, 2, 4, 8... windows.
		retry := !hasDictionary && bits.OnesCount(t.mu.windows) == 1
		t.sampling.Store(retry || ratio > t.mu.bestRatio*1.2)
	}
}

// sample keeps a part of a value, and reports whether more samples are wanted.
func (t *trainer) sample(value []byte) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.mu.size < sampleBytes {
		t.mu.add(value)
	}
	if t.mu.size >= sampleBytes {
		t.wake.Notify()
	}
	return t.mu.size < sampleBytes
}

// Sample offers a worthwhile value for the next Train, and reports whether more are wanted.
func (c *Codec) Sample(value []byte) bool { return c.trainer.sample(value) }

// HasDictionary reports whether the codec has one.
func (c *Codec) HasDictionary() bool { return c.current().id != 0 }

// Ready is notified when there are enough samples for Train.
func (c *Codec) Ready() sched.Signal { return c.trainer.wake }

// Pause keeps Train from adding a dictionary until resume is called.
func (c *Codec) Pause() (resume func()) {
	c.trainer.training.Lock()
	return c.trainer.training.Unlock
}

// Train makes a dictionary of the samples. If that beats the present one by a tenth, on samples
// that it was not made from, Train has save store it, and then compresses with it.
func (c *Codec) Train(save func(tagged.DictionaryID, []byte) error) error {
	defer c.Pause()()
	samples, present := c.trainer.takeSamples(), c.current()
	if len(samples.starts) < leastSamples || present.id == math.MaxUint8 {
		return nil
	}
	content, test := samples.bestDictionary(present.id + 1)
	if content == nil || newDictionary(present.id+1, content).measure(test) > present.measure(test)*9/10 {
		return nil
	}
	if err := save(present.id+1, content); err != nil {
		return err
	}
	c.Add(content)
	return nil
}

const leastSamples = 32

// takeSamples ends the sampling, and starts to measure the ratio afresh.
func (t *trainer) takeSamples() samples {
	t.mu.Lock()
	defer t.mu.Unlock()
	taken := t.mu.samples
	t.mu.samples, t.mu.bestRatio = samples{}, math.Inf(1)
	t.sampling.Store(false)
	return taken
}

// measure returns the bytes to which the dictionary compresses samples.
func (d *dictionary) measure(samples [][]byte) (size int) {
	var b Buffers
	for _, sample := range samples {
		payload := d.compress(sample, &b)
		if payload == nil {
			return math.MaxInt32 / 10
		}
		size += len(payload)
	}
	return size
}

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
