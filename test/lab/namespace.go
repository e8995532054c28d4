//go:build linux

// Package lab runs Debian's SIP and Diameter programs, and the epsfb binary, in namespaces that have only loopback.
// The tests against real peers and the benchmark share it.
package lab

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
)

// Realm is the domain of every node. The names in it resolve to loopback.
const Realm = "ims.example.org"

const hosts = "127.0.0.1 localhost pcscf." + Realm + " epsfb." + Realm + " dra." + Realm + " pcf." + Realm + "\n"

// workVariable passes the work directory to the process inside the namespaces.
const workVariable = "EPSFB_LAB_DIR"

// Inside reports whether Enter started this process.
func Inside() bool { return os.Getpid() == 1 && os.Getenv(workVariable) != "" }

// WorkDir holds what Enter's prepare function made. It is removed when the process inside ends.
func WorkDir() string { return os.Getenv(workVariable) }

// Enter runs this program again in new network, process and mount namespaces, and returns its exit status. Fixed ports
// are free there, no packet can leave, and every peer dies with the program. prepare runs first and outside, since a
// build may need the network.
func Enter(prepare func(workDir string) error) (int, error) {
	if err := Require("unshare", "ip"); err != nil {
		return 0, err
	}
	dir, err := os.MkdirTemp("", "epsfb-lab-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	if err := prepare(dir); err != nil {
		return 0, err
	}
	cmd, err := Again(os.Args[1:]...)
	if err != nil {
		return 0, err
	}
	cmd.Env = append(os.Environ(), workVariable+"="+dir)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return runToEnd(cmd)
}

// Again returns the command that runs this program in new namespaces. From Inside, that makes a second lab with the same
// WorkDir and the same free ports.
func Again(args ...string) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	options := []string{"--net", "--pid", "--fork", "--kill-child", "--mount-proc"}
	if os.Geteuid() != 0 {
		options = append(options, "--map-root-user")
	}
	return exec.Command("unshare", append(append(options, self), args...)...), nil
}

// runToEnd kills cmd if this process is interrupted or dies.
func runToEnd(cmd *exec.Cmd) (int, error) {
	runtime.LockOSThread() // the parent-death signal follows the thread
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt, syscall.SIGTERM)
	defer close(interrupts)
	defer signal.Stop(interrupts)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	go func() {
		<-interrupts
		_ = cmd.Process.Kill() // fails only if it has ended
	}()
	err := cmd.Wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return max(exit.ExitCode(), 1), nil
	}
	return 0, err
}

// Furnish readies the namespaces, from inside: loopback, host names, and an empty /run that hides the host's sockets.
func Furnish() error {
	links, err := net.Interfaces()
	if err != nil {
		return err
	}
	fresh := Inside()
	for _, link := range links {
		fresh = fresh && link.Flags&net.FlagUp == 0
	}
	if !fresh {
		return errors.New("not in a new network namespace")
	}
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount a private /run: %w", err)
	}
	const file = "/run/hosts"
	if err := os.WriteFile(file, []byte(hosts), 0o644); err != nil {
		return err
	}
	if err := syscall.Mount(file, "/etc/hosts", "", syscall.MS_BIND, ""); err != nil {
		return fmt.Errorf("mount a private /etc/hosts: %w", err)
	}
	if err := os.Mkdir("/run/kamailio", 0o755); err != nil {
		return err
	}
	// freeDiameter will not start without an address off loopback. This one leads nowhere: its link stays down.
	for _, command := range []string{"link set lo up", "link add stub type veth peer name stub-end", "address add 192.0.2.254/32 dev stub"} {
		if _, err := Output("ip", strings.Fields(command)...); err != nil {
			return err
		}
	}
	return nil
}

// Require fails unless every program is installed. It adds Debian's directory of daemons to PATH, which only root has.
func Require(programs ...string) error {
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"); err != nil {
		return err
	}
	var missing []string
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			missing = append(missing, program)
		}
	}
	if missing != nil {
		return fmt.Errorf("not installed: %s (.ci/run peers installs them)", strings.Join(missing, ", "))
	}
	return nil
}

// Build compiles a main package of this module as a release is compiled.
func Build(binary, pkg string, flags ...string) error {
	cmd := exec.Command("go", append(append([]string{"build", "-o", binary}, flags...), pkg)...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build %s: %w\n%s", pkg, err, out)
	}
	return nil
}
