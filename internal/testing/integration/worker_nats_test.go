//go:build integration

package integration_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/limelite-pki/limelite/internal/base/durable"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A natsServer is set up on loopback by the commands under "Starting workers" in
// docs/guides/web-pki.md, with TLS and a password.
type natsServer struct {
	*shell
	address string
	cmd     *exec.Cmd

	// The rest of that section's setup.
	workerLine, queueTable string
}

func startNATS(s *shell) *natsServer {
	// The go command keeps the tool in its cache, and -n prints where.
	var output bytes.Buffer
	build := exec.Command("go", "tool", "-n", "nats-server")
	build.Dir, build.Stderr = filepath.Join("..", "..", "..", "tools", "nats"), &output
	program, err := build.Output()
	if err != nil {
		s.t.Fatalf("building NATS: %v\n%s", err, &output)
	}
	st.Check(s.t, os.Symlink(strings.TrimSpace(string(program)), filepath.Join(s.dir, "bin", "nats-server")))

	free := st.Must(net.Listen("tcp", "127.0.0.1:0"))(s.t)
	st.Check(s.t, free.Close())
	n := &natsServer{shell: s, address: free.Addr().String()}
	page := strings.NewReplacer("nats.example.com:4222", n.address, "DNS:nats.example.com", "IP:127.0.0.1").
		Replace(string(st.Must(os.ReadFile("../../../docs/guides/web-pki.md"))(s.t)))
	_, section, _ := strings.Cut(page, "\n### Starting workers\n")
	section, _, _ = strings.Cut(section, "\n##")
	blocks := regexp.MustCompile("(?s)```\\w+\n(.*?)\n```").FindAllStringSubmatch(section, -1)
	if len(blocks) != 3 || !strings.Contains(blocks[0][1], fmt.Sprintf("listen: %q", n.address)) ||
		!strings.Contains(blocks[1][1], n.address) || !strings.Contains(blocks[2][1], n.address) {
		s.t.Fatalf("docs/guides/web-pki.md does not set up a server, a worker and a publisher at one address: %q", blocks)
	}
	n.workerLine, n.queueTable = blocks[1][1], blocks[2][1]
	n.start(blocks[0][1])
	return n
}

func (n *natsServer) start(script string) { n.cmd = n.daemon("exec 2>&1\n"+script, "Server is ready") }

// daemon starts a script, and returns once it has printed ready.
func (n *natsServer) daemon(script, ready string) *exec.Cmd {
	n.t.Helper()
	cmd := n.command(script)
	lines := bufio.NewScanner(st.Must(cmd.StdoutPipe())(n.t))
	cmd.Stderr = n.t.Output()
	st.Check(n.t, cmd.Start())
	n.t.Cleanup(func() { killProcess(cmd) })
	defer time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
	var said string
	for !strings.Contains(said, ready) {
		if !lines.Scan() {
			n.t.Fatalf("%s\nended before it said %q:\n%s", script, ready, said)
		}
		said += lines.Text() + "\n"
	}
	go func() {
		for lines.Scan() { //nolint:revive // so that the pipe never fills
		}
	}()
	return cmd
}

// killProcess is kill -9, and does nothing to a process that has ended.
func killProcess(cmd *exec.Cmd) {
	if cmd.Process.Kill() == nil {
		_ = cmd.Wait()
	}
}

// crash kills the server, runs a script, and starts it again.
func (n *natsServer) crash(meanwhile string) {
	killProcess(n.cmd)
	n.start(meanwhile + "\nexec nats-server --config nats.conf")
}

func (n *natsServer) worker(flags string) *exec.Cmd {
	n.t.Helper()
	return n.daemon("exec "+n.workerLine+" --rate 10000 "+flags, "is taking ranges")
}

const (
	natsTasks   = "LIMELITE_TASKS"
	natsResults = "OBJ_LIMELITE_RESULTS"
)

// expectEmpty waits until the streams hold nothing, and requires that what they
// might hold would expire.
func (n *natsServer) expectEmpty(streams ...string) {
	n.t.Helper()
	password := strings.TrimSpace(string(st.Must(os.ReadFile(filepath.Join(n.dir, "nats-password")))(n.t)))
	conn := st.Must(nats.Connect("tls://"+n.address, nats.UserInfo("limelite", password), nats.RootCAs(filepath.Join(n.dir, "nats-ca.pem"))))(n.t)
	defer conn.Close()
	js := st.Must(jetstream.New(conn))(n.t)
	waiting, cancel := context.WithTimeout(n.t.Context(), 30*time.Second)
	defer cancel()
	for _, name := range streams {
		for {
			info := st.Must(js.Stream(n.t.Context(), name))(n.t).CachedInfo()
			if info.State.Msgs == 0 && info.Config.MaxAge > 0 {
				break
			} else if durable.Sleep(waiting, 50*time.Millisecond) != nil {
				n.t.Fatalf("%s still has %d messages, which expire after %v", name, info.State.Msgs, info.Config.MaxAge)
			}
		}
	}
}
