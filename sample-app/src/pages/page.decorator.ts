import { applyDecorators, Controller, Header, UseFilters } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { ErrorPageFilter } from './error-page.filter.js';
import { PAGE_HEADERS } from './page-headers.js';

/** A controller for browsers: it shows mistakes as pages, and stays out of the OpenAPI document. */
export function PageController(path = ''): ClassDecorator {
  return applyDecorators(Controller(path), UseFilters(ErrorPageFilter), ApiExcludeController());
}

/** A handler that returns HTML. */
export function Page(): MethodDecorator {
  return applyDecorators(
    ...Object.entries(PAGE_HEADERS).map(([name, value]) => Header(name, value)),
  );
}
