package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/sources/queue"
)

func workerCommand() *cobra.Command {
	var (
		server queue.Options
		name   string
		jobs   int
		// A log's URL comes from the queue, and not from this machine's operator.
		limits = fetch.Options{Distrust: true}
	)
	cmd := &cobra.Command{
		Use:   "worker [--ca FILE] [--password-file FILE] URL",
		Short: "Read CT logs for publishers, from a NATS queue",
		Long: `Take ranges of CT logs from a NATS JetStream server, read them, and send back their
serials and hashes. A publisher queues them if its config has a [queue].

A worker needs no data folder and none of the log's keys, and can be stopped at any
time. Publishers trust it to report the serials truly: run it only where you would
run them.`,
		Example: "  limelite worker --ca nats-ca.pem --password-file nats-password tls://limelite@nats.example.com:4222",
		Args:    cobra.ExactArgs(1),
	}
	pathFlag(cmd, &server.CA, "ca", "the PEM `file` that the server's certificate must chain to (default: the system's roots)")
	pathFlag(cmd, &server.PasswordFile, "password-file", "the `file` with the password of the URL's user")
	f := cmd.Flags()
	f.StringVar(&name, "name", "", "this worker's `name` in the warnings of publishers (default: the host's name)")
	f.IntVar(&jobs, "jobs", 4, "the `number` of ranges to read at once")
	f.IntVar(&limits.Connections, "connections", 4, "the `number` of requests to a host at once")
	f.Float64Var(&limits.Rate, "rate", 50, "the `number` of requests to a host in a second")
	f.BoolVar(&limits.AllowPrivate, "allow-private", false, "read logs at loopback and private addresses, or through a proxy")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if positive := jobs > 0 && limits.Connections > 0 && limits.Rate > 0; !positive {
			return errors.New("--jobs, --connections and --rate must be above zero")
		}
		server.URL = args[0]
		q, err := queue.Open(cmd.Context(), server)
		if err != nil {
			return err
		}
		defer q.Close()
		host, _ := os.Hostname()
		w := ct.Worker{Name: cmp.Or(name, host), Client: fetch.New(limits)}
		defer w.Client.Close()
		fmt.Fprintf(cmd.OutOrStdout(), "worker %s is taking ranges from %s\n", text.Printable(w.Name), text.Printable(server.URL))
		q.Work(cmd.Context(), jobs, w.Do, logger(cmd.ErrOrStderr(), true))
		return nil
	}
	return cmd
}
