package main

import (
	"log"
	"strings"
	"testing"
)

func TestAWriteOutlivesItsLeader(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), log.New(&out, "", 0)); err != nil {
		t.Fatalf("%v, after:\n%s", err, &out)
	}
	if strings.Count(out.String(), "listens on 127.0.0.1:") != 3 || !strings.HasSuffix(out.String(), "reads greeting = hello\n") {
		t.Errorf("output:\n%s", &out)
	}
}
