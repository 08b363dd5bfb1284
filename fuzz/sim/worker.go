package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

const module = "github.com/gobftree/go-bftree/fuzz/sim"

// A program is a build of the worker. The engine needs a build tag to have switch points, which
// "go run ." does not give. So this command builds the engine itself.
type program struct {
	path string
	race bool
}

// build builds the worker in dir.
func build(ctx context.Context, dir string, race bool) (program, error) {
	p := program{path: filepath.Join(dir, fmt.Sprintf("worker-race-%t.exe", race)), race: race}
	arguments := []string{"build", "-o", p.path, "-tags", "bftree_yield"}
	if race {
		arguments = append(arguments, "-race", "-gcflags", module+"/internal/scheduler=-race=false")
	}
	notice := time.AfterFunc(5*time.Second, func() { fmt.Fprintln(os.Stderr, "building the engine, which is slow the first time") })
	defer notice.Stop()
	output, err := exec.CommandContext(ctx, "go", append(arguments, module+"/internal/worker")...).CombinedOutput()
	if err != nil {
		return p, fmt.Errorf("build the engine for the simulator: %w\n%s", err, output)
	}
	return p, nil
}

// hasRaceDetector reports whether the go command can build with -race, which needs a C compiler.
func hasRaceDetector() bool {
	output, err := exec.Command("go", "env", "CGO_ENABLED").Output()
	return err == nil && strings.TrimSpace(string(output)) == "1"
}

// A worker runs seeds in a process of its own, which it starts when it needs one.
type worker struct {
	program
	process  *exec.Cmd
	requests io.WriteCloser
	results  *json.Decoder
}

func (w *worker) start() error {
	process := exec.Command(w.path)
	process.Stderr = os.Stderr
	requests, requestsErr := process.StdinPipe()
	results, resultsErr := process.StdoutPipe()
	if err := errors.Join(requestsErr, resultsErr); err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return err
	}
	w.process, w.requests, w.results = process, requests, json.NewDecoder(results)
	return nil
}

// run runs one seed. The death of the process is a finding, since the engine may have caused it.
func (w *worker) run(request report.Request) (report.Result, error) {
	result := report.Result{Seed: request.Seed}
	if w.process == nil {
		if err := w.start(); err != nil {
			return result, fmt.Errorf("start a worker: %w", err)
		}
	}
	err := json.NewEncoder(w.requests).Encode(request)
	if err == nil {
		err = w.results.Decode(&result)
	}
	if err != nil {
		result.Aborted = true
		result.Findings = []report.Finding{{Check: report.Panic, Text: "the process has died; its last words are above"}}
	}
	if result.Aborted {
		w.stop()
	}
	return result, nil
}

// stop ends the process, if there is one.
func (w *worker) stop() {
	if w.process != nil {
		_ = w.requests.Close()
		_ = w.process.Wait() // Its results have told of any failure.
		w.process = nil
	}
}
