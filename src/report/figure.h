/* A figure's parts as the page draws them, and the same parts as one SVG document. */
#ifndef DTR_FIGURE_H
#define DTR_FIGURE_H

#include "report/chart.h"

typedef struct {
    const char *marks; /* SVG */
    const char *label;
} FigureKey;

typedef struct {
    size_t start; /* of its marks in the page; they end where the next panel's start */
    int height;
} FigurePanel;

typedef struct {
    const char *name, *title, *caption;
    int columns, n_keys, n_panels;
    FigureKey *keys;
    FigurePanel *panels;
} Figure;

/* Appends the document, in ASCII. The last panel ends with the page. The warning may be empty. */
void figure_write_svg(TextBuffer *svg, const Figure *figure, const TextBuffer *page, const char *warning);

#endif
