//go:build linux

package lab

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// patience bounds every wait for a program. It is long because the machine may be busy.
const patience = 30 * time.Second

// Lab is a directory and the programs that run in it. It is not safe for concurrent use.
type Lab struct {
	dir       string
	processes []*Process
}

// New returns an empty lab. Only one can run at a time, since ports are fixed.
func New() (*Lab, error) {
	dir, err := os.MkdirTemp(WorkDir(), "run-")
	return &Lab{dir: dir}, err
}

// Close kills the programs and removes the directory.
func (l *Lab) Close() {
	for _, p := range slices.Backward(l.processes) {
		p.Kill()
	}
	os.RemoveAll(l.dir)
}

// Path is the full name of a file in the lab.
func (l *Lab) Path(name string) string { return filepath.Join(l.dir, name) }

// Write makes a file in the lab.
func (l *Lab) Write(name, text string) error { return os.WriteFile(l.Path(name), []byte(text), 0o600) }

// Logs returns the last lines that each program printed.
func (l *Lab) Logs(lines int) string {
	var b strings.Builder
	for _, p := range l.processes {
		fmt.Fprintf(&b, "--- %s\n%s\n", p.name, p.tail(lines))
	}
	return b.String()
}

// Process is a program and its children.
type Process struct {
	name, log string
	cmd       *exec.Cmd
	ended     chan struct{}
	err       error // set once ended is closed
	killed    bool
}

// Start runs a program in the lab's directory and in a process group of its own.
func (l *Lab) Start(program string, args ...string) (*Process, error) {
	return l.start(exec.Command(program, args...))
}

func (l *Lab) start(cmd *exec.Cmd) (*Process, error) {
	name := filepath.Base(cmd.Path)
	log, err := os.CreateTemp(l.dir, name+"-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Dir, cmd.Stdout, cmd.Stderr = l.dir, log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{name: name, log: log.Name(), cmd: cmd, ended: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.ended)
	}()
	l.processes = append(l.processes, p)
	return p, nil
}

// Group is the id of the process group.
func (p *Process) Group() int { return p.cmd.Process.Pid }

// Kill ends the whole group as a crash would, and returns when its ports are free.
func (p *Process) Kill() {
	if p.killed {
		return
	}
	p.killed = true
	_ = syscall.Kill(-p.Group(), syscall.SIGKILL) // fails only if all have ended
	<-p.ended
	// The orphans of the group have passed to this process, the first of its namespace.
	for {
		if _, err := syscall.Wait4(-p.Group(), nil, 0, nil); err != nil && err != syscall.EINTR {
			return
		}
	}
}

// Stop asks the program to end, and waits for it.
func (p *Process) Stop() error {
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		return fmt.Errorf("stop %s: %w", p.name, err)
	}
	return p.Wait(patience)
}

// Wait fails unless the program ends in time, and with status 0.
func (p *Process) Wait(limit time.Duration) error {
	select {
	case <-p.ended:
	case <-time.After(limit):
		return fmt.Errorf("%s did not end in time", p.name)
	}
	if p.err != nil {
		return fmt.Errorf("%s: %w", p.name, p.err)
	}
	return nil
}

// Log is all that the program has printed.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

func (p *Process) tail(n int) string {
	lines := strings.Split(strings.TrimSpace(p.Log()), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}

// Await polls until done, and gives up if the program ends.
func (p *Process) Await(what string, done func() bool) error {
	for deadline := time.Now().Add(patience); !done(); {
		select {
		case <-p.ended:
			return fmt.Errorf("%s ended (%v) before %s:\n%s", p.name, p.cmd.ProcessState, what, p.tail(20))
		case <-time.After(20 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s: waited %v for %s", p.name, patience, what)
		}
	}
	return nil
}

// AwaitLog waits until the program has printed text so many times.
func (p *Process) AwaitLog(text string, times int) error {
	return p.Await(fmt.Sprintf("%q in its log", text), func() bool { return strings.Count(p.Log(), text) >= times })
}

// AwaitUDP waits until a UDP port is bound.
func (p *Process) AwaitUDP(port uint16) error {
	return p.Await(fmt.Sprint("UDP port ", port), func() bool {
		fs, err := procfs.NewDefaultFS()
		if err != nil {
			return false
		}
		sockets, _ := fs.NetUDP()
		for _, s := range sockets {
			if s.LocalPort == uint64(port) {
				return true
			}
		}
		return false
	})
}

// Output runs a program to its end and returns its standard output.
func Output(program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s%s", program, strings.Join(args, " "), err, out, &stderr)
	}
	return string(out), nil
}
