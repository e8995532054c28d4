package state_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"epsfb/internal/state"
	"epsfb/internal/state/statetest"
)

const writerVariable = "EPSFB_TEST_JOURNAL"

// rewriteForEver runs in a child process, until it is killed.
func rewriteForEver(t *testing.T, path string, items []item) {
	file, err := os.Create(path)
	j := statetest.Journal{Journal: state.New(state.Options{})}
	if err != nil || j.Open(file) != nil {
		t.Fatal("no journal")
	}
	for round, deadline := 0, time.Now().Add(time.Minute); time.Now().Before(deadline); round++ {
		for i := range items {
			items[i].key, items[i].text = strconv.Itoa(i), strings.Repeat("x", (round+i)%200)
			items[i].put(j)
			for n := range 3 { // a torn one would count as damaged
				items[i].amend(j, strings.Repeat("y", (round+n)%20))
			}
		}
		if round == 0 {
			fmt.Println("all are written")
		}
	}
}

func TestAKillInTheMiddleOfWritingLeavesEachRecordExactlyOnce(t *testing.T) {
	items := make([]item, 20)
	if path := os.Getenv(writerVariable); path != "" {
		rewriteForEver(t, path, items)
		return
	}
	for range 40 {
		path := filepath.Join(t.TempDir(), "journal")
		writer := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		writer.Env = append(os.Environ(), writerVariable+"="+path)
		out, err := writer.StdoutPipe()
		if err != nil || writer.Start() != nil {
			t.Fatal("the writer did not start")
		}
		_, _ = bufio.NewReader(out).ReadString('\n')
		_, _ = writer.Process.Kill(), writer.Wait()
		contents, _ := os.ReadFile(path)
		j := statetest.Open(t, contents, state.Options{})
		if found, stats := wakeAll(j), j.Stats(); len(found) != len(items) || stats.Records != int64(len(items)) || stats.Faults["damaged"] > 0 {
			t.Fatalf("%d of %d records: %+v", len(found), len(items), stats)
		}
	}
}
