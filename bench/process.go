package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/debug"

	"github.com/gobftree/go-bftree/bench/internal/osstat"
)

// childVariable, when set in the environment, makes this program a child: it
// hosts one engine and answers calls on its standard input and output.
const childVariable = "BFTREE_BENCH_CHILD"

// A process is a child, so that an engine's memory, garbage collection and device
// bytes are its own. Between calls it is frozen: its background work neither
// disturbs another engine's round nor gets done off the clock.
type process struct {
	spec    spec
	dir     string
	cmd     *exec.Cmd
	calls   *json.Encoder
	replies *json.Decoder
	release func() error // gives up dir
}

type callMessage struct {
	Method   string
	Argument json.RawMessage
}

type replyMessage struct {
	Result json.RawMessage
	Error  string
}

// none is the argument or result of a method that has none.
type none struct{}

// A method is a function that the parent calls and a child runs.
type method[A, R any] struct{ name string }

var handlers = map[string]func(*host, json.RawMessage) (json.RawMessage, error){}

func newMethod[A, R any](name string, run func(*host, A) (R, error)) method[A, R] {
	handlers[name] = func(h *host, text json.RawMessage) (json.RawMessage, error) {
		var argument A
		if err := json.Unmarshal(text, &argument); err != nil {
			return nil, err
		}
		result, err := run(h, argument)
		if err != nil {
			return nil, err
		}
		return json.Marshal(result)
	}
	return method[A, R]{name}
}

func (m method[A, R]) call(p *process, argument A) (result R, err error) {
	text, err := json.Marshal(argument)
	if err == nil {
		text, err = p.exchange(callMessage{m.name, text})
	}
	if err == nil {
		err = json.Unmarshal(text, &result)
	}
	if err != nil {
		return result, fmt.Errorf("%s: %s: %w", p.spec.Label, m.name, err)
	}
	return result, nil
}

func (p *process) exchange(call callMessage) (json.RawMessage, error) {
	var reply replyMessage
	if err := errors.Join(osstat.Thaw(p.cmd.Process), p.calls.Encode(call), p.replies.Decode(&reply)); err != nil {
		return nil, fmt.Errorf("its process died: %w", err)
	}
	if reply.Error != "" {
		return nil, errors.New(reply.Error)
	}
	return reply.Result, osstat.Freeze(p.cmd.Process)
}

// spawn starts a child and has it open the store in dir. When it fails, or else
// when the process stops, it calls release.
func spawn(sp spec, dir string, release func() error) (*process, error) {
	p := &process{spec: sp, dir: dir, release: release}
	if err := p.start(); err != nil {
		return nil, errors.Join(err, release())
	}
	if _, err := callOpen.call(p, openRequest{sp, dir}); err != nil {
		return nil, errors.Join(err, p.stop())
	}
	return p, nil
}

func (p *process) start() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	p.cmd = exec.Command(self)
	p.cmd.Env = append(os.Environ(), childVariable+"=1")
	p.cmd.Stderr = os.Stderr
	p.cmd.SysProcAttr = osstat.DieWithParent()
	in, inErr := p.cmd.StdinPipe()
	out, outErr := p.cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return err
	}
	p.calls, p.replies = json.NewEncoder(in), json.NewDecoder(out)
	return p.cmd.Start()
}

// stop kills the child. A store that must be kept has been closed by a call.
func (p *process) stop() error {
	// Both fail only because the child is dead, which is the aim.
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
	return p.release()
}

// serveIfChild does not return in a child.
func serveIfChild() {
	if os.Getenv(childVariable) == "" {
		return
	}
	if err := serve(json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)); !errors.Is(err, io.EOF) {
		fmt.Fprintln(os.Stderr, "bench child:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serve(calls *json.Decoder, replies *json.Encoder) error {
	// The garbage of start-up must not count as idle, for the engine would reuse it.
	debug.FreeOSMemory()
	osstat.ResetPeakMemory()
	h := &host{idleMemory: osstat.Memory()}
	for {
		var call callMessage
		if err := calls.Decode(&call); err != nil {
			return err
		}
		result, err := handlers[call.Method](h, call.Argument)
		reply := replyMessage{Result: result}
		if err != nil {
			reply.Error = err.Error()
		}
		if err := replies.Encode(reply); err != nil {
			return err
		}
	}
}
