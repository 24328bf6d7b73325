package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/limelite-pki/limelite/internal/base/progress"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// printJSON writes a command's result for programs. People read it too, so the
// characters that a terminal would obey are escaped.
func printJSON[T any](w io.Writer, result T) error {
	data, err := json.MarshalIndent(result, "", "  ")
	if err != nil {
		return err
	}
	var out bytes.Buffer
	for _, r := range string(data) + "\n" {
		if r == '\n' || unicode.IsGraphic(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	_, err = out.WriteTo(w)
	return err
}

// A colour is the parameters of an ANSI escape sequence.
type colour string

const (
	green  colour = "1;32"
	red    colour = "1;31"
	yellow colour = "1;33"
)

// paint returns s as it should be written to w.
func (c colour) paint(w io.Writer, s string) string {
	// The old Windows console prints escape sequences. Windows Terminal obeys them.
	if !progress.Decorated(w) || runtime.GOOS == "windows" && os.Getenv("WT_SESSION") == "" {
		return s
	}
	return "\x1b[" + string(c) + "m" + s + "\x1b[0m"
}

// printField writes one line of a table of labels and values.
func printField(w io.Writer, label, value string) {
	fmt.Fprintf(w, "%-15s%s\n", label, text.Printable(value))
}

// dated returns a time, and how far it is from now.
func dated(t, now time.Time) string {
	if t.After(now) {
		return fmt.Sprintf("%s, in %s", t.Format(time.RFC3339), text.Roughly(t.Sub(now)))
	}
	return fmt.Sprintf("%s, %s ago", t.Format(time.RFC3339), text.Roughly(now.Sub(t)))
}

// logger logs to w. Only a daemon's lines carry the time.
func logger(w io.Writer, daemon bool) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey && !daemon {
				return slog.Attr{}
			}
			return a
		},
	}))
}

// count returns "1 thing" or "N things".
func count[N int | int64 | uint64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}

// oneLine makes an error safe to print. Errors quote files and servers.
func oneLine(err error) string {
	return text.Printable(strings.NewReplacer("\n\t", " ", "\n\n", "; ", "\n", "; ").Replace(strings.TrimSpace(err.Error())))
}
