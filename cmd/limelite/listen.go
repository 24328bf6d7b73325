package main

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"sync"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/httpd"
)

// A listener is the flags of a command that serves HTTP.
type listener struct {
	addr, certFile, keyFile string
	limit                   httpd.Limit
}

const defaultRate = 10

func listenFlags(cmd *cobra.Command, addr string) *listener {
	l, f := new(listener), cmd.Flags()
	f.StringVar(&l.addr, "listen", addr, "the `address` to listen on; without a host, loopback")
	pathFlag(cmd, &l.certFile, "tls-cert", "serve HTTPS with the chain in this PEM `file`, which is read again when it changes")
	pathFlag(cmd, &l.keyFile, "tls-key", "the PEM `file` with the key of --tls-cert")
	f.Float64Var(&l.limit.Rate, "rate", defaultRate, "the `number` of requests a second from one client that may cause work; 0 for no limit")
	f.StringVar(&l.limit.Header, "client-header", "", "the `header` in which your proxy gives the client's address, such as X-Forwarded-For")
	return l
}

// start serves handler. kind is as for httpd.Limit.
func (l *listener) start(ctx context.Context, handler http.Handler, kind func(*http.Request) string, logger *slog.Logger) (_ *httpd.Server, err error) {
	var config *tls.Config
	switch {
	case l.limit.Rate < 0 || math.IsNaN(l.limit.Rate):
		return nil, errors.New("--rate must not be below zero")
	case (l.certFile == "") != (l.keyFile == ""):
		return nil, errors.New("--tls-cert and --tls-key go together")
	case l.certFile != "":
		if config, err = httpd.TLS(l.certFile, l.keyFile, logger); err != nil {
			return nil, err
		}
	}
	l.limit.Kind = kind
	return httpd.StartTLS(ctx, l.addr, l.limit.Wrap(handler), config)
}

// byMethod gives what reads and what writes a budget each.
func byMethod(r *http.Request) string {
	if r.Method == http.MethodPost {
		return "write"
	}
	return "read"
}

// serveBeside runs work while the server does, and waits for both to stop.
func serveBeside(ctx context.Context, server *httpd.Server, work func(context.Context)) error {
	ctx, stop := context.WithCancel(ctx)
	var working sync.WaitGroup
	working.Go(func() { work(ctx) })
	defer working.Wait()
	defer stop()
	return server.Wait(ctx)
}
