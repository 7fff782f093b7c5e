package io.flashfleet.cli.replay;

import static io.flashfleet.cli.replay.HtmlReport.escape;

import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Sizes;
import java.util.ArrayList;
import java.util.DoubleSummaryStatistics;
import java.util.List;
import java.util.Locale;
import java.util.function.DoubleFunction;
import java.util.function.ToDoubleFunction;
import java.util.stream.DoubleStream;

/** A line chart as inline SVG, with its legend. Colours come from the page's style sheet. */
final class Plot {
  static final int COLOURS = 8;

  private static final int WIDTH = 760;
  private static final int HEIGHT = 280;
  private static final int LEFT = 76;
  private static final int RIGHT = WIDTH - 36;
  private static final int TOP = 12;
  private static final int BOTTOM = HEIGHT - 28;
  private static final int MAX_STEPS = 6;

  /** What an axis measures, which decides its ticks and their labels. */
  enum Axis {
    RATIO,
    BYTES,
    /** The logarithm of a size, to base 2. */
    DOUBLINGS,
    SECONDS;

    private DoubleStream steps() {
      return switch (this) {
        case RATIO -> DoubleStream.of(0.01, 0.02, 0.05, 0.1, 0.2);
        case BYTES -> DoubleStream.iterate(4096, step -> 2 * step);
        case DOUBLINGS -> DoubleStream.iterate(1, step -> step + 1);
        case SECONDS ->
            DoubleStream.concat(
                DoubleStream.of(
                    0.1, 0.5, 1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 21600),
                DoubleStream.iterate(43200, step -> 2 * step));
      };
    }

    private String label(double value) {
      return switch (this) {
        case RATIO -> Math.round(100 * value) + "%";
        case BYTES -> Sizes.format(Math.round(value)).replace(".0", "");
        case DOUBLINGS -> BYTES.label(Math.pow(2, value));
        case SECONDS ->
            value == 0 ? "0" : Durations.formatSeconds(value).replaceFirst("(?<=[a-z])0[a-z]$", "");
      };
    }
  }

  enum Stroke {
    SOLID,
    DASHED,
    /** Solid, with a dot on each point. */
    DOTTED
  }

  record Point(double x, double y) {}

  private record Line(String name, int colour, Stroke stroke, List<Point> points) {}

  private record Scale(double low, double step, int steps) {
    double fraction(double value) {
      return (value - low) / (step * steps);
    }
  }

  private final String title;
  private final Axis across;
  private final Axis up;
  private final List<Line> lines = new ArrayList<>();

  Plot(String title, Axis across, Axis up) {
    this.title = title;
    this.across = across;
    this.up = up;
  }

  Plot line(String name, int colour, Stroke stroke, List<Point> points) {
    lines.add(new Line(name, colour % COLOURS, stroke, points));
    return this;
  }

  String toHtml() {
    Scale xs = scale(across, Point::x);
    Scale ys = scale(up, Point::y);
    DoubleFunction<Long> x = value -> Math.round(LEFT + xs.fraction(value) * (RIGHT - LEFT));
    DoubleFunction<Long> y = value -> Math.round(BOTTOM - ys.fraction(value) * (BOTTOM - TOP));
    StringBuilder html = new StringBuilder();
    add(html, "<figure><figcaption>%s</figcaption>", escape(title));
    add(html, "<svg viewBox='0 0 %d %d' role='img' aria-label='%s'>", WIDTH, HEIGHT, escape(title));
    for (int i = 0; i <= ys.steps(); i++) {
      double value = ys.low() + i * ys.step();
      add(html, "<path class='grid' d='M%d %dH%d'/>", LEFT, y.apply(value), RIGHT);
      label(html, LEFT - 8, y.apply(value) + 4, "end", up.label(value));
    }
    for (int i = 0; i <= xs.steps(); i++) {
      double value = xs.low() + i * xs.step();
      add(html, "<path class='grid' d='M%d %dv5'/>", x.apply(value), BOTTOM);
      label(html, x.apply(value), BOTTOM + 20, "middle", across.label(value));
    }
    for (Line line : lines) {
      add(
          html,
          "<g class='%s'><title>%s</title><polyline points='",
          style(line),
          escape(line.name()));
      line.points().forEach(point -> add(html, "%d,%d ", x.apply(point.x()), y.apply(point.y())));
      html.append("'/>");
      if (line.stroke() == Stroke.DOTTED) {
        line.points()
            .forEach(
                p -> add(html, "<circle cx='%d' cy='%d' r='3'/>", x.apply(p.x()), y.apply(p.y())));
      }
      html.append("</g>");
    }
    html.append("</svg><ul class='legend'>");
    lines.forEach(line -> add(html, "<li class='%s'>%s</li>", style(line), escape(line.name())));
    return html.append("</ul></figure>\n").toString();
  }

  private Scale scale(Axis axis, ToDoubleFunction<Point> coordinate) {
    DoubleSummaryStatistics values =
        lines.stream()
            .flatMap(line -> line.points().stream())
            .mapToDouble(coordinate)
            .summaryStatistics();
    double low = axis == Axis.DOUBLINGS ? Math.floor(values.getMin()) : 0;
    double range = Math.max(values.getMax() - low, 0);
    double step = axis.steps().filter(each -> each * MAX_STEPS >= range).findFirst().orElseThrow();
    return new Scale(low, step, Math.max(1, (int) Math.ceil(range / step)));
  }

  private static String style(Line line) {
    return "c" + line.colour() + (line.stroke() == Stroke.DASHED ? " dashed" : "");
  }

  private static void label(StringBuilder html, long x, long y, String anchor, String text) {
    add(html, "<text x='%d' y='%d' text-anchor='%s'>%s</text>", x, y, anchor, escape(text));
  }

  @SuppressWarnings("AnnotateFormatMethod")
  private static void add(StringBuilder html, String format, Object... values) {
    html.append(String.format(Locale.ROOT, format, values));
  }
}
