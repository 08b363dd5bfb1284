package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

const wantMatches = "ReadAt a/a.go:3 ReadAt b.go:2 ReadAtLeast a/a.go:4"

func writeSource(t *testing.T) string {
	t.Helper()
	files := fstest.MapFS{
		"a/a.go":    {Data: []byte("package a\n// ReadAt in a comment\nvar ReadAt = ReadAt\nvar ReadAtLeast, Read = \"ReadAt\"\n")},
		"b.go":      {Data: []byte("//line elsewhere.go:99\nReadAt ( ? \n")},
		"notes.txt": {Data: []byte("ReadAt")},
	}
	for i := range 20 {
		files[fmt.Sprintf("a%d.go", i)] = &fstest.MapFile{Data: []byte("package filler")}
	}
	source := t.TempDir()
	if err := os.CopyFS(source, files); err != nil {
		t.Fatal(err)
	}
	return source
}

func mustFind(t *testing.T, source, dir, wantInLog string) {
	t.Helper()
	var out, log strings.Builder
	if err := run(t.Context(), source, dir, "ReadAt", &out, &log); err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(strings.Fields(out.String()), " "); got != wantMatches {
		t.Errorf("matches are %q, want %q", got, wantMatches)
	}
	if !strings.Contains(log.String(), wantInLog) {
		t.Errorf("the log lacks %q:\n%s", wantInLog, &log)
	}
}

func TestSecondRunReusesIndex(t *testing.T) {
	source, dir := writeSource(t), t.TempDir()
	mustFind(t, source, dir, "index   25 records")
	if err := os.RemoveAll(source); err != nil {
		t.Fatal(err)
	}
	mustFind(t, source, dir, "index   reused")
}

// interrupter cancels a run when it first reports progress.
type interrupter context.CancelFunc

func (cancel interrupter) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "%") {
		cancel()
	}
	return len(p), nil
}

func TestInterruptedIndexIsBuiltAgain(t *testing.T) {
	source, dir := writeSource(t), t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	if err := run(ctx, source, dir, "ReadAt", new(strings.Builder), interrupter(cancel)); !errors.Is(err, context.Canceled) {
		t.Fatalf("the interrupted run returned %v", err)
	}
	mustFind(t, source, dir, "index   25 records")
}
