package main

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

func TestLoadFromFileWithFlags(t *testing.T) {
	dir := newPath(t)
	file := writeFile(t, filepath.Join(t.TempDir(), "prices.csv"), "Prices\r\n\r\nNo;SKU;Price\r\n1;caf\xe9;1,5\r\n2;007;2\r\n")
	command(t, "load", dir, file).exits(exitMisuse, "prices.csv, line 4: byte 0xe9").exits(exitMisuse, "nothing was stored")
	mustNotExist(t, dir)
	command(t, "load", dir, file, "--encoding=latin1", "--key=sku", "--value=price").exits(exitOK, "stored 2 records")
	command(t, "scan", dir).prints("007\t2\ncafé\t1,5\n")
}

func TestLoadOfUnevenRowsAndComments(t *testing.T) {
	const table = "id,name,opened,closed\n1,north,2019-04-01,2021-09-30\n2,south,2022-01-10\n"
	const untidy = table + "# moved since\n3,east,2023-02-01,,by the river\n"
	dir := newPath(t)
	piped(t, table, "load", dir, "--key=id", "--value=name").exits(exitOK, "stored 2 records")
	piped(t, untidy, "load", dir, "--key=id", "--value=name").exits(exitMisuse, "pass --comment '#'")
	piped(t, untidy, "load", dir, "--key=id", "--value=name", "--comment=#").exits(exitMisuse, "pass --ragged")
	piped(t, untidy, "load", dir, "--key=id", "--value=name", "--comment=#", "--ragged").exits(exitOK, "stored 3 records")
	command(t, "scan", dir).prints("1\tnorth\n2\tsouth\n3\teast\n")
}

func TestLoadWithHeaderDropsNoRow(t *testing.T) {
	const table = "word,meaning\napple,fruit\nkey,value\npear,fruit\n"
	dir := newPath(t)
	piped(t, table, "load", dir, "--header").exits(exitMisuse, "--skip 1 --no-header")
	mustNotExist(t, dir)
	piped(t, table, "load", dir, "--header", "--key=1", "--value=2").exits(exitOK, "line 3 looks like a header")
	command(t, "scan", dir).prints("apple\tfruit\nkey\tvalue\npear\tfruit\n")
}

func TestLoadSaysWhichColumnItTookForTheKey(t *testing.T) {
	piped(t, "meaning,word\nfruit,apple\n", "load", newPath(t), "--header").exits(exitOK, `"meaning", "word"; the first is taken for the key`)
}

func TestLoadKeepsAQuotedCellWhole(t *testing.T) {
	dir := newPath(t)
	piped(t, "a,\"first\nkey;value\nlast;line\"\n", "load", dir).exits(exitOK, "stored 1 record")
	command(t, "get", dir, "a").prints("first\nkey;value\nlast;line")
}

func TestLoadPrefersTheExactFieldName(t *testing.T) {
	dir := newPath(t)
	piped(t, `{"id":"a","ID":"b","value":"x"}`, "load", dir, "--key", "id").exits(exitOK, "stored 1 record")
	command(t, "scan", dir).prints("a\tx\n")
}

func TestLoadKeepsTheLastValueOfAKey(t *testing.T) {
	dir := newPath(t)
	piped(t, "a,1\nb,2\nb,3\na,4\nc,5\n", "load", dir).exits(exitOK, "stored 5 records under 3 keys")
	if got := piped(t, "c,6\nd,7\n", "load", dir, "-", "--quiet").exits(exitOK, ""); got.stderr != "" {
		t.Errorf("--quiet said %q", got.stderr)
	}
	command(t, "scan", dir).prints("a\t4\nb\t3\nc\t6\nd\t7\n")
}

func TestLoadKeepsWhatCameBeforeABadLine(t *testing.T) {
	for _, rows := range []string{"a,1\nb,2\n", "b,2\na,1\n"} {
		dir := newPath(t)
		piped(t, "key,value\n"+rows+"\nc,1,5\nd,4\n", "load", dir).
			exits(exitMisuse, "stdin, line 5:").exits(exitMisuse, "stored 2 records, the last from line 3")
		command(t, "scan", dir).prints("a\t1\nb\t2\n")
	}
}

func TestLoadOfAnEmptyDumpMakesAnEmptyStore(t *testing.T) {
	dir := newPath(t)
	piped(t, "", "load", dir).exits(exitOK, "stored 0 records")
	command(t, "dump", dir).prints("")
}

func TestInterruptedLoadSaysWhatItStored(t *testing.T) {
	dir, rows := newPath(t), numberedRows(50_000)
	ctx, cancel := context.WithCancelCause(t.Context())
	stdin := io.MultiReader(strings.NewReader(rows), blockedReader{t, func() { cancel(errInterrupted) }})
	got := invoke(ctx, t, console{stdin: stdin}, "load", dir).exits(exitInterrupted, "interrupted (stored ")

	var claimed int
	_, outcome, _ := strings.Cut(strings.ReplaceAll(got.stderr, ",", ""), "(stored ")
	if _, err := fmt.Sscanf(outcome, "%d records", &claimed); err != nil || claimed == 0 {
		t.Fatalf("message %q: %v", got.stderr, err)
	}
	command(t, "scan", dir).prints(strings.ReplaceAll(numberedRows(claimed), ",", "\t"))
}

func TestDumpAndLoadRestoreEveryByte(t *testing.T) {
	const seed = 1
	t.Log("seed", seed)
	random := rand.NewChaCha8([32]byte{seed})
	noise := func(size int) []byte {
		data := make([]byte, size)
		_, _ = random.Read(data) // it cannot fail
		return data
	}
	values := map[string]string{"\x00": "", "key": "value", "\n\"\\": "\r\n", string(noise(bftree.MaxKeySize)): "\xff"}
	values["large"] = string(noise(1 << 20))
	if !testing.Short() && !underRaceDetector() { // which takes half a minute over it
		values["large"] = string(noise(bftree.MaxValueSize))
	}
	original, restored := newPath(t), newPath(t)
	for key, value := range values {
		piped(t, value, "put", original, "-x", hex.EncodeToString([]byte(key))).prints("")
	}
	piped(t, command(t, "dump", original).stdout, "load", restored).exits(exitOK, "stored 5 records")
	for key, value := range values {
		command(t, "get", restored, "-x", hex.EncodeToString([]byte(key))).prints(value)
	}
}

func TestValuePastTheLimit(t *testing.T) {
	dir, row := newPath(t), "k,"+strings.Repeat("v", bftree.MaxValueSize+1)
	piped(t, row[2:], "put", dir, "k").exits(exitMisuse, "the value is too long")
	piped(t, row, "load", dir, "--delimiter=,").exits(exitMisuse, "line 1: the value is too long")
	mustNotExist(t, dir)
}
