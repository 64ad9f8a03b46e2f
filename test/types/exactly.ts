type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;

/** `exactly<T>()(value)` compiles only if the value's type is `T` itself: not wider, narrower or `any`. */
export declare function exactly<Wanted>(): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Wanted> extends true ? [] : [never]
) => void;
