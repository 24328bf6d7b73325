//go:build integration

package integration_test

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A daemon is a server on loopback that can be killed and started again.
type daemon struct {
	t       *testing.T
	command func() *exec.Cmd
	ready   func() bool
	family  func() []int // its other processes; may be nil

	process *os.Process
	ended   chan struct{}
	output  bytes.Buffer
}

// launch starts the server for the rest of the test.
func (d *daemon) launch() *daemon {
	d.t.Cleanup(func() {
		if d.kill(); d.t.Failed() {
			d.t.Logf("%s ended with:\n%s", d.command().Path, d.output.Bytes()[max(d.output.Len()-2000, 0):])
		}
	})
	d.start()
	return d
}

// start returns once the server is ready. It runs one again that gives up, as
// PostgreSQL does while a killed one's memory is still in use.
func (d *daemon) start() {
	for deadline := time.Now().Add(time.Minute); !d.running() || !d.ready(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			d.t.Fatalf("%s did not start", d.command().Path)
		} else if d.running() {
			continue
		}
		cmd, ended := d.command(), make(chan struct{})
		cmd.Stdout, cmd.Stderr = &d.output, &d.output
		st.Check(d.t, cmd.Start())
		d.process, d.ended = cmd.Process, ended
		go func() {
			_ = cmd.Wait()
			close(ended)
		}()
	}
}

func (d *daemon) running() bool {
	select {
	case <-d.ended:
		return false
	default:
		return d.process != nil
	}
}

func (d *daemon) kill() {
	if !d.running() {
		return
	}
	var family []int
	if d.family != nil {
		family = d.family()
	}
	_ = d.process.Kill()
	for _, id := range family {
		_ = syscall.Kill(id, syscall.SIGKILL)
	}
	<-d.ended
}

func unusedAddress(t *testing.T) string {
	listener := st.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	st.Check(t, listener.Close())
	return listener.Addr().String()
}

func accepts(address string) func() bool {
	return func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	}
}

// goInTools runs the go command in a module under tools, and returns its output.
func goInTools(t *testing.T, module string, args ...string) string {
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Stderr = filepath.Join("..", "..", "..", "tools", module), t.Output()
	return strings.TrimSpace(string(st.Must(cmd.Output())(t)))
}

// postgresPrograms returns the folder of initdb, which Debian keeps off the PATH.
func postgresPrograms(t *testing.T) string {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); found != nil {
		return filepath.Dir(found[len(found)-1])
	}
	path, err := exec.LookPath("initdb")
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("PostgreSQL is not installed")
	}
	st.Check(t, err)
	return filepath.Dir(st.Must(filepath.EvalSymlinks(path))(t))
}

// startPostgres starts a new database with the schema in a file, and returns its URI.
func startPostgres(t *testing.T, bin, schema string) (*daemon, string) {
	dir := st.Must(os.MkdirTemp("", "limelite-postgres-"))(t) // which another user can reach
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	as := new(syscall.SysProcAttr)
	if os.Getuid() == 0 { // which PostgreSQL refuses
		u := st.Must(user.Lookup("postgres"))(t)
		uid, gid := st.Must(strconv.Atoi(u.Uid))(t), st.Must(strconv.Atoi(u.Gid))(t)
		as.Credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		st.Check(t, os.Chown(dir, uid, gid))
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name), args...)
		cmd.Dir, cmd.Env, cmd.SysProcAttr = dir, []string{"LC_ALL=C"}, as
		return cmd
	}
	run := func(cmd *exec.Cmd) {
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	run(command("initdb", "-D", "data", "-A", "trust", "-U", "trillian", "--no-sync"))

	address := unusedAddress(t)
	uri := "postgresql://trillian@" + address + "/postgres?sslmode=disable"
	_, port, _ := strings.Cut(address, ":")
	d := &daemon{
		t: t,
		command: func() *exec.Cmd {
			// With memory of these kinds, a killed server leaves next to none behind.
			return command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-c", "dynamic_shared_memory_type=mmap", "-c", "shared_buffers=16MB",
				"-c", "autovacuum_naptime=5s")
		},
		ready: func() bool { return command("pg_isready", "-d", uri).Run() == nil },
		family: func() (ids []int) {
			out, _ := command("psql", "-XAtc", "SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()", uri).Output()
			for field := range strings.FieldsSeq(string(out)) {
				if id, _ := strconv.Atoi(field); id > 1 {
					ids = append(ids, id)
				}
			}
			return ids
		},
	}
	d.launch()
	t.Cleanup(func() { // in good order, which frees its shared memory
		if d.running() && d.process.Signal(syscall.SIGQUIT) == nil {
			<-d.ended
		}
	})
	load := command("psql", "-Xq", "-v", "ON_ERROR_STOP=1", uri)
	load.Stdin = bytes.NewReader(st.Must(os.ReadFile(schema))(t))
	run(load)
	return d, uri
}
