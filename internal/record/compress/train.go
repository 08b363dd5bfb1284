package compress

import (
	"bytes"
	"math"

	"github.com/klauspost/compress/zstd"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

const (
	// A dictionary is historySize bytes of samples, and entropy tables from the others.
	historySize = 32 << 10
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
		samples   [][]byte
		size      int
		bestRatio float64
	}
	training lock.Mutex[lock.Training]
}

func (t *trainer) init(enabled bool) {
	t.wake, t.mu.bestRatio = sched.NewSignal(), math.Inf(1)
	t.sampling.Store(enabled)
}

// observe takes account of a value that has been compressed to a size.
func (t *trainer) observe(value []byte, size int) {
	if t.sampling.Load() {
		t.sample(value)
		return
	}
	if t.packed.Add(int64(size)); t.raw.Add(int64(len(value))) < ratioWindow {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.raw.Load() >= ratioWindow {
		ratio := float64(t.packed.Swap(0)) / float64(t.raw.Swap(0))
		t.mu.bestRatio = min(t.mu.bestRatio, ratio)
		t.sampling.Store(ratio > t.mu.bestRatio*1.2)
	}
}

// sample keeps the start of a value, and reports whether more samples are wanted.
func (t *trainer) sample(value []byte) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.mu.size < sampleBytes {
		sample := bytes.Clone(value[:min(len(value), maxSample)])
		t.mu.samples, t.mu.size = append(t.mu.samples, sample), t.mu.size+len(sample)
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
	if len(samples) < leastSamples || present.id == math.MaxUint8 {
		return nil
	}
	var training, test [][]byte
	for i, sample := range samples {
		if i%4 == 3 {
			test = append(test, sample)
		} else {
			training = append(training, sample)
		}
	}
	content := build(present.id+1, training)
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
func (t *trainer) takeSamples() [][]byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	samples := t.mu.samples
	t.mu.samples, t.mu.size, t.mu.bestRatio = nil, 0, math.Inf(1)
	t.sampling.Store(false)
	return samples
}

// build returns a dictionary, or nil if the samples give none.
func build(id tagged.DictionaryID, samples [][]byte) (content []byte) {
	options := zstd.BuildDictOptions{ID: uint32(id), Offsets: [3]int{1, 4, 8}, Level: level}
	for i, sample := range samples {
		if i%3 == 0 && len(options.History)+len(sample) <= historySize {
			options.History = append(options.History, sample...)
		} else {
			options.Contents = append(options.Contents, sample)
		}
	}
	// The builder is not made for every input, such as samples that are all the same, and a
	// store can do without a dictionary.
	defer func() {
		if recover() != nil {
			content = nil
		}
	}()
	content, _ = zstd.BuildDict(options)
	return content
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
