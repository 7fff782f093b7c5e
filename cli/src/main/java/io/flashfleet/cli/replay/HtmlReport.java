package io.flashfleet.cli.replay;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.html.HtmlEscapers;
import com.google.common.io.Resources;
import io.flashfleet.cache.replay.Replay;
import io.flashfleet.cache.replay.Timeline;
import io.flashfleet.cli.replay.Plot.Axis;
import io.flashfleet.cli.replay.Plot.Point;
import io.flashfleet.cli.replay.Plot.Stroke;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.function.ToDoubleFunction;
import java.util.function.ToLongFunction;

/** A replay's report as one page, which has no scripts and loads nothing. */
final class HtmlReport {
  private static final int MAX_DEMAND_PLOTS = 4;

  private final Report report;
  private final Replay replay;
  private final StringBuilder body = new StringBuilder();

  private HtmlReport(Report report, Replay replay) {
    this.report = report;
    this.replay = replay;
  }

  static String render(Report report, Replay replay) throws IOException {
    String page = Resources.toString(Resources.getResource(HtmlReport.class, "report.html"), UTF_8);
    return page.replace("<!-- report -->", new HtmlReport(report, replay).build());
  }

  static String escape(String text) {
    return HtmlEscapers.htmlEscaper().escape(text);
  }

  private String build() {
    element("p", report.summary());
    element("blockquote", report.recommendation());
    element("h2", "Size of flash");
    body.append(
        bySize("Hit ratio against flash size", Report.Run::hitRatio)
            .line("plain LRU, estimated", Plot.COLOURS - 1, Stroke.DASHED, lruCurve())
            .toHtml());
    body.append(
        bySize("Flash writes, as a part of all touches", Report.Run::flashWriteRatio).toHtml());
    table(report.runRows());
    element("h2", report.disksCaption());
    table(report.diskRows());
    element("h2", "Over time");
    if (replay.timeline().moments().size() < 2) {
      element("p", "The trace is too short to plot. Check --time-unit if that is a surprise.");
    } else {
      plotDisks("Shares", Timeline.Reading::shareBytes);
      plotDisks("Flash in use", Timeline.Reading::usedBytes);
      report.busiestDisks(MAX_DEMAND_PLOTS).forEach(this::plotDemand);
    }
    element("h2", "Traces");
    for (Report.Source source : report.traces()) {
      element(
          "p", "%s: %s, %s requests".formatted(source.path(), source.format(), source.requests()));
      source.notes().forEach(note -> element("small", "Note: " + note + "."));
    }
    return body.toString();
  }

  private Plot bySize(String title, ToDoubleFunction<Report.Run> ratio) {
    Plot plot = new Plot(title, Axis.DOUBLINGS, Axis.RATIO);
    List<String> labels = report.runs().stream().map(Report.Run::label).distinct().toList();
    for (String label : labels) {
      List<Point> points =
          report.runs().stream()
              .filter(run -> run.label().equals(label))
              .map(run -> new Point(doublings(run.flashBytes()), ratio.applyAsDouble(run)))
              .sorted(Comparator.comparingDouble(Point::x))
              .toList();
      plot.line(label, labels.indexOf(label), Stroke.DOTTED, points);
    }
    return plot;
  }

  /** The estimated hit ratio of LRU, over a range with every simulated and recommended size. */
  private List<Point> lruCurve() {
    double low = doublings(report.recommendedFlashBytes());
    double high = low + 1;
    for (Report.Run run : report.runs()) {
      low = Math.min(low, doublings(run.flashBytes()));
      high = Math.max(high, doublings(run.flashBytes()));
    }
    List<Point> points = new ArrayList<>();
    for (double x = Math.floor(low); x <= Math.ceil(high); x += 0.125) {
      points.add(new Point(x, replay.lruHitRatio((long) Math.pow(2, x))));
    }
    return points;
  }

  private static double doublings(long bytes) {
    long below = Long.highestOneBit(bytes);
    return Long.numberOfTrailingZeros(below)
        + Math.log((double) bytes / (double) below) / Math.log(2);
  }

  private void plotDisks(String title, ToLongFunction<Timeline.Reading> bytes) {
    Plot plot = new Plot(title, Axis.SECONDS, Axis.BYTES);
    int colour = 0;
    for (int disk : report.busiestDisks(Plot.COLOURS)) {
      plot.line(name(disk), colour++, Stroke.SOLID, overTime(disk, bytes));
    }
    body.append(plot.toHtml());
  }

  private void plotDemand(int disk) {
    body.append(
        new Plot(
                "Demand of " + name(disk) + ", at the end of each window", Axis.SECONDS, Axis.BYTES)
            .line("observed", 0, Stroke.SOLID, overTime(disk, Timeline.Reading::observedBytes))
            .line("predicted", 1, Stroke.DASHED, overTime(disk, Timeline.Reading::predictedBytes))
            .toHtml());
  }

  private List<Point> overTime(int disk, ToLongFunction<Timeline.Reading> bytes) {
    return replay.timeline().moments().stream()
        .map(at -> new Point((double) at.timeNs() / 1e9, (double) bytes.applyAsLong(at.disk(disk))))
        .toList();
  }

  private String name(int disk) {
    return report.runs().getFirst().disks().get(disk).name();
  }

  private void table(List<List<String>> rows) {
    body.append("<div class='table'><table>");
    for (int i = 0; i < rows.size(); i++) {
      String tag = i == 0 ? "th" : "td";
      body.append("<tr>");
      rows.get(i).forEach(cell -> element(tag, cell));
      body.append("</tr>\n");
    }
    body.append("</table></div>\n");
  }

  private void element(String tag, String text) {
    body.append("<%s>%s</%s>".formatted(tag, escape(text), tag));
  }
}
